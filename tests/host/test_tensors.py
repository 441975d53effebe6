import numpy as np
import pytest

from harness import (
    ACTIVATION,
    EMBEDDING,
    GENERATION,
    ask,
    cosine,
    exchange,
    reference,
    single,
)

READABLE_FORMATS = ["numpy", "json"]


def values(frame, tensor_format):
    if tensor_format == "numpy":
        assert frame.dtype == np.float32
        return frame
    assert frame["kind"] == "tensor"
    return np.reshape(frame["values"], frame["shape"])


@pytest.mark.parametrize("tensor_format", READABLE_FORMATS)
async def test_embeddings_match_the_reference(tensor_format):
    cases = reference("minilm")["embeddings"]
    async with single(EMBEDDING, "minilm", tensor_format=tensor_format) as embed:
        one = values(await exchange(embed, cases[0]["text"]), tensor_format)
        batch = await exchange(embed, {"texts": [case["text"] for case in cases]})
    assert one.shape == (384,)
    assert cosine(one, cases[0]["embedding"]) > 0.999
    for row, case in zip(values(batch, tensor_format), cases, strict=True):
        assert cosine(row, case["embedding"]) > 0.999, case["text"]


async def test_the_default_format_reaches_python_as_a_tensor_frame():
    async with single(EMBEDDING, "minilm") as embed:
        frame = await exchange(embed, "Hello")
    assert frame["type"] == "tensor"


async def test_reranking_matches_the_reference():
    case = reference("ms-marco")["cases"][0]
    async with single(EMBEDDING, "ms-marco") as rerank:
        frame = await exchange(rerank, {"query": case["query"], "documents": case["documents"]})
    assert frame["scores"] == pytest.approx(case["logits"], abs=0.05)


@pytest.mark.parametrize("tensor_format", READABLE_FORMATS)
async def test_activations_match_the_reference_in_the_order_of_layers(tensor_format):
    expected = reference("gpt2")["last_token"]
    params = {"layers": [-1, 0, 5], "context_size": 256, "tensor_format": tensor_format}
    async with single(ACTIVATION, "gpt2", **params) as activation:
        await activation.send(expected["text"])
        for layer in ("11", "0", "5"):
            state = values(await activation.receive(), tensor_format)
            assert cosine(state, expected["states"][layer]) > 0.9999


async def test_taps_arrive_in_order_with_the_text():
    expected = reference("gpt2")["last_token"]
    params = {"activation_tap": {"layer": 5, "every_n_tokens": 4}, "tensor_format": "json"}
    async with single(GENERATION, "gpt2", context_size=256, max_tokens=10, **params) as llm:
        reply = await ask(llm, {"prompt": expected["text"], "raw": True})
    taps = reply.all("tensor")
    assert [tap["metadata"]["phase"] for tap in taps] == ["input", "response", "response"]
    assert cosine(taps[0]["values"], expected["states"]["5"]) > 0.9999
    assert reply.frames[0] == taps[0]
    assert isinstance(reply.frames[reply.frames.index(taps[2]) - 1], str)


@pytest.mark.parametrize("node_type", [EMBEDDING, ACTIVATION])
async def test_bad_input_gets_an_error_frame_and_the_next_is_served(node_type):
    params = {"layers": [1]} if node_type == ACTIVATION else {}
    async with single(node_type, "tiny-llama", tensor_format="numpy", **params) as pipeline:
        assert (await exchange(pipeline, {"text": 5}))["kind"] == "error"
        assert np.linalg.norm(await exchange(pipeline, "Hello")) == pytest.approx(1, abs=1e-4)
