"""Makes dry-run releases from the existing build, and serves them on loopback."""

import os
import platform
import subprocess
import threading
import tomllib
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TAG = "v" + tomllib.loads((ROOT / "plugin.toml").read_text())["plugin"]["version"]
PLATFORM = f"{platform.machine()}-linux"
LOADER = f"libllama-cpp-{PLATFORM}.so"
COMPANIONS = f"libllama-cpp-{PLATFORM}-companions.tar.gz"
DOWNLOADS = f"/RemoteMedia-SDK/llama-cpp/releases/download/{TAG}"

# What scripts/test.sh builds. Any other selection would compile the plugin again.
SELECTION = "--workspace --lib --bins --tests"


def script(name, *arguments, status=0, root=ROOT, **variables):
    env = {"LLAMA_CPP_CARGO_SELECTION": SELECTION} | os.environ | variables
    env.pop("GH_REPO", None)
    command = [root / "scripts" / name, *arguments]
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def compile_library(target, source, *options):
    target.parent.mkdir(parents=True, exist_ok=True)
    command = ["cc", "-shared", "-fPIC", f"-Wl,-soname,{target.name}", "-o", target]
    subprocess.run([*command, "-xc", "-", "-xnone", *options], input=source.encode(), check=True)
    return target


class Server(ThreadingHTTPServer):
    """Offers a folder of assets as GitHub would, and records what was asked for."""

    def __init__(self, assets):
        super().__init__(("127.0.0.1", 0), partial(Handler, directory=assets))
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.refusals = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_error):
        self.shutdown()
        self.server_close()


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        folder, _, name = self.path.rpartition("/")
        if folder != DOWNLOADS:
            return self.send_error(404)
        self.server.requests.append(name)
        if self.server.refusals:
            return self.send_error(self.server.refusals.pop())
        self.path = f"/{name}"
        return super().do_GET()

    def log_message(self, *_arguments):
        pass
