import asyncio

import numpy as np
import pytest

from harness import (
    ACTIVATION,
    EXACT,
    GENERATION,
    STEER,
    TINY_WIDTH,
    ask,
    chain,
    exchange,
    node,
    reference,
    single,
)

EXAMPLES = {"positive": ["aaa yes", "bbb yes"], "negative": ["aaa no", "bbb no"]}
TINY = {"layer": 1, "layer_norm_value": 8} | EXACT


def unit_sines(width):
    sines = np.sin(np.arange(1, width + 1))
    return (sines / np.linalg.norm(sines)).tolist()


def report(reply):
    (frame,) = (f for f in reply.frames if isinstance(f, dict) and "steering" in f)
    return frame["steering"]


@pytest.mark.parametrize("apply_to", ["response", "all"])
async def test_steered_text_equals_the_reference(apply_to):
    expected = reference("gpt2")["steering"]
    params = {
        "layer": expected["layer"],
        "layer_norm_value": expected["strength"],
        "vectors": [{"label": "sines", "coefficient": 1, "values": unit_sines(768)}],
        "apply_to": apply_to,
    }
    async with single(STEER, "gpt2", context_size=256, max_tokens=12, **params) as llm:
        reply = await ask(llm, {"prompt": expected["text"], "raw": True})
    assert reply.text == expected[apply_to]["reply"]
    assert report(reply)["applied"]


async def test_steering_changes_between_turns_and_spares_a_plain_conversation():
    vectors = [{"label": "sines", "coefficient": 1, "values": unit_sines(TINY_WIDTH)}]
    turn = {"prompt": "Hello", "raw": True}
    async with (
        single(STEER, "tiny-llama", vectors=vectors, **TINY) as steered,
        single(GENERATION, "tiny-llama", **EXACT) as plain,
    ):
        on, beside = await asyncio.gather(ask(steered, turn), ask(plain, turn))
        update = await exchange(steered, {"coefficients": {"sines": 0}})
        off = await ask(steered, turn)
    assert update["status"] == "coefficients_updated"
    assert on.text != beside.text == off.text
    assert not report(off)["applied"]


@pytest.mark.parametrize("tensor_format", ["tensor", "json"])
async def test_the_activation_node_feeds_the_steering_node(tensor_format):
    vectors = [{"label": "yes", "coefficient": 1} | EXAMPLES]
    async with single(STEER, "tiny-llama", vectors=vectors, **TINY) as llm:
        expected = await ask(llm, "Hello")

    params = {"layers": [1], "tensor_format": tensor_format} | EXACT
    directions = node(ACTIVATION, "tiny-llama", "directions", **params)
    async with chain(directions, node(STEER, "tiny-llama", **TINY)) as pipeline:
        registered = await exchange(pipeline, {"label": "yes"} | EXAMPLES)
        assert (registered["status"], registered["label"]) == ("vector_registered", "yes")
        await pipeline.publish("llm.in", {"coefficients": {"yes": 1}})
        reply = await ask(pipeline, "Hello")
    assert reply.text == expected.text
    assert report(reply)["applied"]
