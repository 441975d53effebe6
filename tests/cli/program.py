"""Runs the built `llama-node`."""

import os
import subprocess
from pathlib import Path

from pipeline import PLUGIN

PROGRAM = PLUGIN.with_name("llama-node")
PATIENCE = 120


def command(*arguments):
    assert PROGRAM.is_file(), f"{PROGRAM} is missing; run `cargo build --release --workspace`"
    return [str(PROGRAM), *map(str, arguments)]


def run(*arguments, stdin="", status=0, cwd=None, env=None):
    """`env` is the whole environment; by default it is ours, with the built plugin named."""
    result = subprocess.run(
        command(*arguments),
        input=stdin,
        cwd=cwd,
        env=with_plugin() if env is None else env,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


def with_plugin():
    return os.environ | {"LLAMA_CPP_PLUGIN": str(PLUGIN)}


def params(**values):
    """The options that set these params of the node."""
    return [option for key, value in values.items() for option in ("-p", f"{key}={value}")]


def greedy(max_tokens=16):
    return params(temperature=0, repeat_penalty=1, max_tokens=max_tokens)


def llama_tool(name):
    """A program built from the very source that the plugin links."""
    return Path(PLUGIN.with_name("llama-cpp-root.txt").read_text()) / "bin" / name
