"""Short ways to run the built plugin's nodes in the real host."""

import json
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from pipeline import CACHE, EXAMPLES, PLUGIN, Pipeline, is_kind, is_spoken

GENERATION = "LlamaCppGenerationNode"
EMBEDDING = "LlamaCppEmbeddingNode"
ACTIVATION = "LlamaCppActivationNode"
STEER = "LlamaCppSteerNode"

TINY_WIDTH = 128
GREEDY = {"temperature": 0, "repeat_penalty": 1, "max_tokens": 32, "emit_stats": True}
# Rounding then differs so little between batch shapes that greedy text can be compared.
EXACT = {"backend": {"cache_type_k": "f32", "cache_type_v": "f32", "flash_attention": False}}
# The tiny models never end a reply themselves, so this one outlasts any test.
ENDLESS = {"context_size": 32768, "max_tokens": 30000}


def model(name):
    path = CACHE / "models" / f"{name}.gguf"
    assert path.is_file(), f"{path} is missing; scripts/test.sh fetches the test models"
    return str(path)


def reference(name):
    return json.loads((Path(__file__).parents[1] / f"fixtures/reference/{name}.json").read_bytes())


def node(node_type, model_name, node_id="llm", **params):
    defaults = GREEDY if node_type in (GENERATION, STEER) else {}
    params = {"model_path": model(model_name)} | defaults | params
    return {"id": node_id, "node_type": node_type, "fast_path": True, "params": params}


def chain(*nodes):
    """A pipeline in which each node feeds the next."""
    assert PLUGIN.is_file(), f"{PLUGIN} is missing; run `cargo build --release`"
    ids = [each["id"] for each in nodes]
    manifest = {
        "version": "v1",
        "metadata": {"name": "test"},
        "plugins": [str(PLUGIN)],
        "nodes": list(nodes),
        "connections": [{"from": a, "to": b} for a, b in pairwise(ids)],
    }
    return Pipeline(manifest)


def single(node_type, model_name, **params):
    return chain(node(node_type, model_name, **params))


def literal(text):
    """A grammar that makes a model say exactly `text`."""
    return f"root ::= {json.dumps(text, ensure_ascii=False)}"


def cosine(a, b):
    return float(np.dot(a, b) / np.linalg.norm(a) / np.linalg.norm(b))


class Reply:
    """The frames of one turn, without the sentinel that ended it."""

    def __init__(self, frames):
        self.frames = frames
        self.text = "".join(filter(is_spoken, frames))

    def all(self, kind):
        return [frame for frame in self.frames if is_kind(frame, kind)]

    def one(self, kind):
        found = self.all(kind)
        assert len(found) == 1, f"expected one {kind} frame in {self.frames}"
        return found[0]


async def read_reply(pipeline):
    return Reply([frame async for frame in pipeline.turn()])


async def ask(pipeline, frame):
    await pipeline.publish("llm.in", frame)
    return await read_reply(pipeline)


async def exchange(pipeline, frame):
    """For an input that has a single frame as its answer."""
    await pipeline.send(frame)
    return await pipeline.receive()


async def hang_up(pipeline):
    """Closes the session as a careless client does, with no barge-in first."""
    await pipeline._session.close()


async def history(pipeline):
    """Also proves that no stray frame was waiting, since the answer has to come first."""
    await pipeline.publish("llm.in.history", {})
    frame = await pipeline.receive()
    assert is_kind(frame, "history"), f"a stray frame: {frame!r}"
    return frame["messages"]


def run_python(*arguments, stdin="", cwd=EXAMPLES, timeout=200):
    """Runs a host in a process of its own, which has to exit cleanly. Returns what it printed."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        input=stdin,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
