"""Scenarios on Vulkan in the real host: vulkan_program.py PLUGIN SCENARIO."""

import asyncio
import math
import os
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import harness
from harness import (
    ACTIVATION,
    EMBEDDING,
    EXACT,
    GENERATION,
    STEER,
    TINY_WIDTH,
    ask,
    cosine,
    exchange,
    history,
    read_reply,
    single,
)

WAVE = [math.sin(index) for index in range(TINY_WIDTH)]
STEERING = {
    "layer": 1,
    "layer_norm_value": 2,
    "vectors": [{"label": "a", "coefficient": 1, "values": WAVE}],
}
TAP = {"activation_tap": {"layer": 2, "every_n_tokens": 0}}
NODES = [
    (GENERATION, "tiny-llama", TAP),
    (GENERATION, "tiny-hybrid", {}),
    (GENERATION, "tiny-swa", {}),
    (STEER, "tiny-llama", STEERING | TAP),
    (EMBEDDING, "tiny-eurobert", {}),
    (ACTIVATION, "tiny-llama", {"layers": [1]}),
]


async def device_of(pipeline):
    return (await exchange(pipeline, {"command": "info"}))["device"]


async def open_pair(stack, node_type, model_name, params):
    """The node on the device, as a manifest with no word of a GPU gets it, and on the CPU."""
    params = {"context_size": 1024, "tensor_format": "json"} | params
    backends = [EXACT["backend"], EXACT["backend"] | {"gpu_offload": "none"}]
    pair = [single(node_type, model_name, **params, backend=backend) for backend in backends]
    for pipeline in pair:
        await stack.enter_async_context(pipeline)
    assert [await device_of(pipeline) for pipeline in pair] == ["Vulkan0", "CPU"]
    return pair


async def assert_same(node_type, pair, text):
    if node_type in (GENERATION, STEER):
        replies = [await ask(pipeline, text) for pipeline in pair]
        assert replies[0].text == replies[1].text != "", [reply.frames for reply in replies]
        tensors = zip(*(reply.all("tensor") for reply in replies), strict=True)
    else:
        tensors = [[await exchange(pipeline, text) for pipeline in pair]]
    for on_device, on_cpu in tensors:
        assert cosine(on_device["values"], on_cpu["values"]) > 0.9999


async def all_nodes():
    """Each starts while those before it are loaded, and then all compute at once."""
    async with AsyncExitStack() as stack:
        pairs = []
        for node in NODES:
            pairs.append((node[0], await open_pair(stack, *node)))
            await assert_same(*pairs[-1], "hello")
        await asyncio.gather(*(assert_same(*pair, "and then?") for pair in pairs))


async def one_after_another():
    """At the default settings. Each model makes ggml free buffers that it has bound."""
    for name in ["tiny-llama", "tiny-hybrid", "tiny-swa"] * 2:
        async with single(GENERATION, name, max_tokens=12, tensor_format="json", **TAP) as llm:
            assert await device_of(llm) == "Vulkan0"
            for text in ["hello", "more"]:
                assert len((await ask(llm, text)).text) == 12


async def lost_device():
    async with AsyncExitStack() as stack:
        talkers = await open_pair(stack, GENERATION, "tiny-llama", {})
        readers = await open_pair(stack, *NODES[-1])
        await assert_same(GENERATION, talkers, "hello")

        await talkers[0].send({"text": "go on", "max_tokens": 900})
        assert isinstance(await talkers[0].receive(), str)
        Path(os.environ["DEVICE_LOST"]).touch()
        error = (await read_reply(talkers[0])).one("error")
        assert "the GPU Vulkan0 was lost" in error["message"], error

        assert await history(talkers[0]) == await history(talkers[1])
        await assert_same(GENERATION, talkers, "and now?")
        await assert_same(ACTIVATION, readers, "and now?")
        assert await device_of(talkers[0]) == await device_of(readers[0]) == "CPU"


if __name__ == "__main__":
    harness.PLUGIN = Path(sys.argv[1])
    asyncio.run(globals()[sys.argv[2]]())
