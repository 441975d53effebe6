"""Bad params and bad model files fail the creation of the session, with the cause."""

from pathlib import Path

import pytest

from harness import (
    ACTIVATION,
    EMBEDDING,
    GENERATION,
    STEER,
    ask,
    chain,
    model,
    single,
)


async def refusal(pipeline):
    with pytest.raises(RuntimeError) as error:
        await pipeline.open()
    return str(error.value)


@pytest.mark.parametrize(
    ("node_type", "params", "words"),
    [
        (GENERATION, {"temperature": "hot"}, ["temperature", "hot"]),
        (GENERATION, {"top_p": 7}, ["top_p", "7"]),
        (GENERATION, {"backend": {"gpu_offload": "most"}}, ["gpu_offload", "most", "auto"]),
        (GENERATION, {"grammar": "root ::= ("}, ["grammar"]),
        (EMBEDDING, {"pooling": "median"}, ["pooling", "median", "mean"]),
        (ACTIVATION, {"layers": [40]}, ["layer", "40"]),
        (STEER, {"layer": 1, "vectors": [{"label": "short", "values": [1, 2]}]}, ["[0]", "128"]),
    ],
)
async def test_a_bad_param_is_named(node_type, params, words):
    message = await refusal(single(node_type, "tiny-llama", **params))
    assert all(word in message for word in words), message


async def test_omitted_params_are_refused_for_the_missing_model():
    assert "model_path" in await refusal(chain({"id": "llm", "node_type": GENERATION}))


async def test_an_embedding_model_cannot_generate():
    assert "embedding" in (await refusal(single(GENERATION, "minilm"))).lower()


async def test_bad_model_files_are_named_and_the_host_lives(tmp_path):
    whole = Path(model("tiny-llama")).read_bytes()
    contents = {"empty": b"", "page": b"<!DOCTYPE html><html></html>", "half": whole[:900_000]}
    for name, content in contents.items():
        (tmp_path / f"{name}.gguf").write_bytes(content)
    async with single(GENERATION, "tiny-llama") as llm:
        for name in [*contents, "absent"]:
            path = str(tmp_path / f"{name}.gguf")
            assert path in await refusal(single(GENERATION, "tiny-llama", model_path=path))
        assert len((await ask(llm, "Hi")).text) == 32
