"""A user's machine: an empty home, a bare environment and one downloaded file."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import program
from harness import model
from pipeline import EXAMPLES
from staging import COMPANIONS, LOADER

HOST_PROGRAM = Path(__file__).with_name("host_program.py")


class Machine:
    def __init__(self, folder, assets, server):
        self.folder, self.assets, self.server = folder, assets, server
        self.home, self.temp, self.work = (folder / name for name in ("home", "temp", "work"))
        self.loader = folder / "plugins" / LOADER
        for place in (self.home, self.temp, self.work, self.loader.parent):
            place.mkdir()
        shutil.copy(assets / LOADER, self.loader)
        self.cache = self.home / ".cache/remotemedia/llama-cpp"
        self.env = {
            "HOME": str(self.home),
            "TMPDIR": str(self.temp),
            "LLAMA_CPP_PLUGIN": str(self.loader),
        }
        for kind in ("RELEASE", "RAW", "API"):
            self.env[f"REMOTEMEDIA_GITHUB_{kind}_BASE"] = server.url

    def extract_companions(self):
        subprocess.run(
            ["tar", "-xzf", self.assets / COMPANIONS], cwd=self.loader.parent, check=True
        )

    def run(self, *arguments, status=0):
        return program.run(*arguments, status=status, cwd=self.work, env=self.env)

    def doctor(self, *arguments, status=0):
        """The report, with what was logged under `stderr`."""
        result = self.run("doctor", "--json", *arguments, status=status)
        return json.loads(result.stdout) | {"stderr": result.stderr}

    def chat(self, *options):
        return self.run(*chat_arguments(), *options)

    def chat_at_once(self, count):
        command = program.command(*chat_arguments())
        processes = [
            subprocess.Popen(command, cwd=self.work, env=self.env, stdout=subprocess.PIPE)
            for _ in range(count)
        ]
        texts = [each.communicate(timeout=program.PATIENCE)[0].decode() for each in processes]
        assert [each.returncode for each in processes] == [0] * count
        return texts

    def host(self, plugin, *preloaded):
        """What `host_program.py` reports."""
        result = subprocess.run(
            [sys.executable, "-B", HOST_PROGRAM, plugin, model("tiny-llama"), *preloaded],
            cwd=self.work,
            env=self.env | {"PYTHONPATH": str(EXAMPLES)},
            capture_output=True,
            text=True,
            timeout=program.PATIENCE,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return json.loads(result.stdout.splitlines()[-1])


def chat_arguments():
    return ["chat", model("tiny-llama"), "hello", *program.greedy()]


def libraries_folder(report):
    prefix = "the libraries are in "
    (note,) = (note for note in report["notes"] if note.startswith(prefix))
    return Path(note.removeprefix(prefix))
