import ast
import asyncio
import json
import re

import pytest

from harness import GENERATION, STEER, single
from manual import blocks, first_column
from program import run


def nodes():
    """Every node that the manual shows, as a manifest, as a node or as generation params."""
    shown = [json.loads(code) for code in blocks("json")]
    generation = {"id": "llm", "node_type": GENERATION, "fast_path": True}
    return [node for value in shown for node in value.get("nodes", [value])] + [
        generation | {"params": json.loads(code)} for code in blocks("json params")
    ]


@pytest.mark.parametrize("node", nodes(), ids=lambda node: ",".join(node["params"]))
def test_each_node_loads_without_a_complaint(node, folder):
    # tests/rpc has servers to load from.
    load = [] if "rpc_servers" in node["params"].get("backend", {}) else ["--load"]
    result = run("check", *load, "-", stdin=json.dumps({"nodes": [node]}), cwd=folder)
    assert result.stdout == f"{node['id']}: ok\n"
    assert not re.search("WARN(?!.*(no GPU found|no chat template))", result.stderr), result.stderr


def replies(node_type, inputs, **params):
    """The Json frames that a node in the real host gives for the inputs."""

    async def talk():
        async with single(node_type, "tiny-llama", **params) as pipeline:
            for frame in [*inputs, {"command": "info"}]:
                await pipeline.send(frame)
            frames = []
            while not frames or frames[-1].get("kind") != "info":
                frame = await pipeline.receive()
                frames += [frame] if isinstance(frame, dict) else []
            return frames

    return asyncio.run(talk())


@pytest.mark.parametrize("code", blocks("json input"))
def test_each_input_is_taken(code):
    assert "error" not in [frame["kind"] for frame in replies(GENERATION, [json.loads(code)])]


def test_the_steering_report_has_the_keys_shown():
    [shown] = map(json.loads, blocks("json output"))
    assert replies(STEER, ["Hi"], layer=0)[0]["steering"].keys() == shown["steering"].keys()


def test_the_reference_lists_the_commands():
    listed = first_column("reference.md", "Commands")
    message = replies(GENERATION, [{"command": "dance"}])[0]["message"]
    assert listed >= set(message.partition("this node has ")[2].split(", "))
    frames = replies(GENERATION, [{"command": name} for name in listed - {"info"}])
    assert "unknown_command" not in [frame.get("code") for frame in frames]


def test_the_python_snippets_send_listed_commands():
    sent = set()
    for code in blocks("python"):
        compile(code, "the manual", "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
        sent |= set(re.findall(r'(?:llm\.in\.|"command": ")(\w+)', code))
    assert sent - first_column("reference.md", "Commands") == {"barge_in"}
