import json
import os
import re
import shlex
import subprocess

import pytest

from manual import ROOT, blocks, spans
from program import PROGRAM, with_plugin

# Of these, only the syntax is checked.
OTHER_PROGRAMS = ("cc ", "cmake ", "sha256sum ", "sudo ", "tar ", "LD_PRELOAD", "llama=", '"$llama')


def commands():
    lines = [line for code in blocks("sh") for line in code.replace("\\\n", "").splitlines()]
    bare = (re.sub(r"\s+# .*", "", line) for line in lines)
    return [command for line in bare for command in line.split(" && ")]


def naming(pattern):
    """The words of each command that matches, in a block or between backticks."""
    found = (re.sub(r"^(\w+=\S+ )+", "", text) for text in [*commands(), *sorted(spans())])
    return [shlex.split(text) for text in dict.fromkeys(found) if re.match(pattern, text)]


def test_each_command_is_of_a_kind_that_is_checked():
    checked = r"(\w+=\S+ )*(cargo |llama-node |scripts/|~/\.cache/\S+/(python|pytest) )"
    for command in commands():
        assert re.match(checked, command) or command.startswith(OTHER_PROGRAMS), command
    for code in blocks("sh"):
        subprocess.run(["bash", "-n"], input=code, text=True, check=True)


@pytest.mark.parametrize("code", [code for code in blocks("sh") if code.startswith("llama-node")])
def test_the_command_lines_examples_run(code, folder):
    optional = {" [MODEL]": " model.gguf", " [--json]": " --json"}
    for form, example in optional.items():
        code = code.replace(form, example)
    env = with_plugin() | {"PATH": f"{PROGRAM.parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        ["bash", "-ec", code], input="Hello\n", cwd=folder, env=env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout or (folder / "vectors.jsonl").read_text()


@pytest.mark.parametrize("words", naming(r"(scripts|fuzz)/\S+\.sh"), ids=" ".join)
def test_each_script_takes_the_options_shown(words):
    script = ROOT / words[0]
    assert os.access(script, os.X_OK)
    # These pass their options on.
    parser = {
        "bench.sh": "benches/compare/main.rs",
        "bench-kernels.sh": "benches/batches/main.rs",
        "bench-turns.sh": "benches/smart_turn.py",
        "soak.sh": "tests/host/soak.py",
    }
    source = (ROOT / parser.get(script.name, words[0])).read_text()
    for option in re.findall(r"(?<![\w-])--([a-z-]+)", " ".join(words)):
        assert re.search(rf"--{option}\b|\b{option}:", source), option


@pytest.fixture(scope="module")
def packages():
    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    output = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    return json.loads(output)["packages"]


@pytest.mark.parametrize("words", naming(r"cargo (bench|build|install|test)"), ids=" ".join)
def test_each_cargo_command_names_what_exists(words, packages):
    targets = [target for package in packages for target in package["targets"]]
    known = {
        "-p": [package["name"] for package in packages],
        "--features": [feature for package in packages for feature in package["features"]],
        "--test": [target["name"] for target in targets if target["kind"] == ["test"]],
        "--bench": [target["name"] for target in targets if target["kind"] == ["bench"]],
    }
    for at, word in enumerate(words):
        assert word not in known or words[at + 1] in known[word]
    assert words[1] != "install" or words[-1] in known["-p"]
