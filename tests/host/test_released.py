"""What the release 5d38523 offered, and what it wrote. The fixtures are never made again."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from gguf import GGUFReader

import program
from harness import STEER, TINY_WIDTH, ask, cosine, single

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests/fixtures/released"
OFFERED = json.loads((FIXTURES / "5d38523.json").read_bytes())


def facts(schema, root, path=""):
    """What a manifest may rely on: each param's types, values, default and range."""
    if "$ref" in schema:
        target = root
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        yield from facts(target, root, path)
    types = schema.get("type", [])
    for kind in [types] if isinstance(types, str) else types:
        yield f"{path} is {kind}"
    for value in schema.get("enum", []) + ([schema["const"]] if "const" in schema else []):
        yield f"{path} may be {json.dumps(value)}"
    for key in ("default", "minimum", "maximum"):
        if schema.get(key) is not None and not isinstance(schema[key], dict):
            yield f"{path} has {key} {json.dumps(schema[key])}"
    for name, inner in schema.get("properties", {}).items():
        if isinstance(inner, dict):
            yield from facts(inner, root, f"{path}.{name}")
    if isinstance(schema.get("items"), dict):
        yield from facts(schema["items"], root, f"{path}[]")
    for key in ("anyOf", "oneOf", "allOf"):
        for inner in schema.get(key, []):
            yield from facts(inner, root, path)
    if "then" in schema:
        yield from facts(schema["then"], root, path)


def options_in(text):
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text))


def test_every_param_keeps_its_types_values_default_and_range():
    schema = json.loads((ROOT / "docs/manifest.schema.json").read_bytes())
    present = {fact.removeprefix(".nodes[].params.") for fact in facts(schema, schema)}
    assert set(OFFERED["params"]) - present == set()


@pytest.mark.parametrize("name", OFFERED["manifests"])
def test_its_example_manifests_are_accepted_without_a_warning(name):
    result = program.run("check", "-", stdin=json.dumps(OFFERED["manifests"][name]))
    assert result.stderr == ""


@pytest.mark.parametrize("command", OFFERED["commands"])
def test_the_command_line_keeps_its_flags(command):
    assert set(OFFERED["commands"][command]) <= options_in(program.run(command, "--help").stdout)


def test_the_release_script_keeps_its_options():
    usage = subprocess.check_output([ROOT / "scripts/release-local.sh", "--help"], text=True)
    assert set(OFFERED["release script"]) <= options_in(usage)


async def test_its_control_vector_steers_by_the_values_that_the_gguf_package_reads():
    path = FIXTURES / "version-3.control-vector"
    (tensor,) = GGUFReader(path).tensors
    assert (tensor.name, len(tensor.data)) == ("direction.2", TINY_WIDTH)
    states = []
    for source in ({"path": str(path)}, {"values": tensor.data.tolist(), "layer": 2}, {"layer": 2}):
        vectors = [{"label": "a", "coefficient": 1} | source]
        tap = {"activation_tap": {"layer": 2, "every_n_tokens": 0}, "tensor_format": "json"}
        async with single(STEER, "tiny-llama", vectors=vectors, **tap) as llm:
            states.append((await ask(llm, "hello")).one("tensor")["values"])
    assert cosine(states[0], states[1]) > 0.99999
    assert cosine(states[0], states[2]) < 0.99
