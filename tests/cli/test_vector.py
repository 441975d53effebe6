"""`llama-node vector`, against the `gguf` package, `transformers` and llama.cpp's own reader."""

import subprocess

import gguf
import numpy as np
import pytest

from harness import model, reference
from program import PATIENCE, greedy, llama_tool, params, run

TINY = model("tiny-llama")


@pytest.fixture
def vector(tmp_path):
    def make(model_file, *options, positive="sun\nwarm day", negative="rain\ncold night", status=0):
        (tmp_path / "yes.txt").write_text(positive)
        (tmp_path / "no.txt").write_text(negative)
        files = ["--positive", "yes.txt", "--negative", "no.txt", "--out", "mood.gguf"]
        return run("vector", model_file, *files, *options, cwd=tmp_path, status=status)

    return make


def directions(file):
    return {tensor.name: tensor.data for tensor in gguf.GGUFReader(file).tensors}


def test_the_direction_is_the_difference_of_the_reference_states(vector, tmp_path):
    positive, negative = (reference("gpt2")[name] for name in ("last_token", "long"))
    vector(model("gpt2"), "--layers", "5,-1", positive=positive["text"], negative=negative["text"])

    found = directions(tmp_path / "mood.gguf")
    assert list(found) == ["direction.5", "direction.11"]
    for layer in ("5", "11"):
        expected = np.subtract(positive["states"][layer], negative["states"][layer])
        error = np.linalg.norm(found[f"direction.{layer}"] - expected)
        assert error < 0.01 * np.linalg.norm(expected)
    fields = gguf.GGUFReader(tmp_path / "mood.gguf").fields
    assert fields["controlvector.model_hint"].contents() == "gpt2"


def test_by_default_it_takes_the_middle_layer(vector, tmp_path):
    for method in ("mean_diff", "pca"):
        vector(TINY, "--normalize", "--method", method)
        found = directions(tmp_path / "mood.gguf")
        assert list(found) == ["direction.2"]
        assert np.linalg.norm(found["direction.2"]) == pytest.approx(1, abs=1e-5)


def whole_output(command):
    """llama-completion can exit before it has printed all. A whole reply ends with a blank line."""
    for _ in range(10):
        result = subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE)
        if result.stdout.endswith(b"\n\n"):
            break
    return result.stdout.decode()


def test_chat_and_llama_cpp_are_steered_alike_by_the_file(vector, tmp_path):
    vector(TINY, "--layers", "1,2")
    file = tmp_path / "mood.gguf"
    exact = {"cache_type_k": "f32", "cache_type_v": "f32"}
    chat = ["chat", TINY, "once", "--raw", *greedy(16)]
    chat += params(**{f"backend.{key}": value for key, value in exact.items()})
    steered = run(*chat, "--steer", f"{file}=1.5", "-p", "apply_to=all").stdout

    options = "-p once -n 16 --temp 0 -no-cnv --no-display-prompt -fa off -ctk f32 -ctv f32 -t 1"
    peer = [llama_tool("llama-completion"), "-m", TINY, *options.split()]
    peer += ["--control-vector-scaled", f"{file}:1.5"]
    assert steered.strip() == whole_output(peer).strip()
    assert steered != run(*chat).stdout


@pytest.mark.parametrize(
    ("layers", "cause"), [("0", "cannot hold layer 0"), ("9", "the model has layers 0 to 3")]
)
def test_a_layer_that_cannot_be_used_writes_nothing(vector, tmp_path, layers, cause):
    assert cause in vector(TINY, "--layers", layers, status=1).stderr
    assert not (tmp_path / "mood.gguf").exists()


def test_another_kind_of_file_is_never_replaced(vector, tmp_path):
    (tmp_path / "mood.gguf").write_bytes(b"GGUF, but a model")
    assert "is not a control vector" in vector(TINY, status=1).stderr
    assert (tmp_path / "mood.gguf").read_bytes() == b"GGUF, but a model"
