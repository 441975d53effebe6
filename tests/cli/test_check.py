"""`llama-node check`."""

import json

import pytest

from harness import EMBEDDING, GENERATION, node
from pipeline import EXAMPLES
from program import run


def check(*nodes, options=(), status=0):
    return run("check", "-", *options, stdin=json.dumps({"nodes": nodes}), status=status)


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_every_example_passes_without_a_warning(example):
    result = run("check", example)
    assert ": ok" in result.stdout
    assert "note:" not in result.stdout
    assert result.stderr == ""


def test_every_faulty_node_is_reported():
    result = check(
        node(GENERATION, "tiny-llama", "hot", temperature="high"),
        {"id": "speech", "node_type": "KokoroTTSNode"},
        node(EMBEDDING, "minilm", "fine"),
        {"id": "bare", "node_type": EMBEDDING},
        {"id": "typo", "node_type": "LlamaCppGenerateNode"},
        status=1,
    )
    report = dict(line.split(": ", 1) for line in result.stdout.splitlines())
    assert "temperature" in report["hot"]
    assert report["speech"].startswith("skipped")
    assert report["fine"] == "ok"
    assert "model_path" in report["bare"]
    assert GENERATION in report["typo"]
    assert "3 of 4 nodes would be refused" in result.stderr


def test_a_misspelt_key_and_a_missing_fast_path_are_pointed_out():
    result = check(node(GENERATION, "tiny-llama", max_tokns=5) | {"fast_path": False})
    assert "max_tokens" in result.stderr
    assert '"fast_path": true' in result.stdout


def test_only_loading_finds_a_layer_that_the_model_lacks():
    tapped = node(GENERATION, "tiny-llama", activation_tap={"layer": 40})
    check(tapped)
    assert "layers 0 to 3" in check(tapped, options=["--load"], status=1).stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"nodes": [\n,]}', "line 2"),
        ("[]", 'no list of "nodes"'),
        ('{"nodes": [7]}', 'nodes[0] has no "node_type"'),
        ('{"nodes": []}', "no node of this plugin"),
    ],
)
def test_what_is_no_manifest_is_refused(text, cause):
    assert cause in run("check", "-", stdin=text, status=1).stderr
