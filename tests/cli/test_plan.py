import json

import program
from harness import EMBEDDING, GENERATION, STEER, model, node


def plan(*nodes, options=("--json",), status=0):
    manifest = json.dumps({"nodes": [*nodes, {"id": "speaker", "node_type": "Other"}]})
    return program.run("plan", *options, "-", stdin=manifest, status=status)


def test_it_gives_the_plan_that_info_gives_and_loads_no_weights():
    result = plan(node(GENERATION, "tiny-hybrid", backend={"parallel": 3}))
    assert "loading" not in result.stderr
    report = program.run("doctor", "--json", model("tiny-hybrid"), "-p", "backend.parallel=3")
    assert "loading" in report.stderr
    planned, real = json.loads(result.stdout)["llm"], json.loads(report.stdout)["model"]["memory"]
    assert planned["parallel"] == real["parallel"] == 3
    assert planned["devices"][0]["planned"] == real["devices"][0]["planned"]


def test_later_nodes_count_the_engines_before_them_once():
    nodes = [
        node(GENERATION, "tiny-llama", "first"),
        node(STEER, "tiny-llama", "same engine"),
        node(EMBEDDING, "minilm", "other"),
    ]
    plans = json.loads(plan(*nodes).stdout)
    first, same, other = (each["devices"][0] for each in plans.values())
    assert first == same
    assert first["other_engines"] == 0
    assert other["other_engines"] == first["planned"]["kv_cache"] + first["planned"]["compute"]


def test_the_table_names_each_part_and_each_refusal():
    huge = node(GENERATION, "tiny-llama", "huge", context_size=2**24, backend={"parallel": 256})
    result = plan(
        node(GENERATION, "tiny-llama", backend={"parallel": 2}), huge, options=(), status=1
    )
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert lines[:2] == ["llm: 0 layers offloaded, parallel 2", "CPU"]
    assert "kv cache 8.0 MiB" in lines
    assert lines[-1].startswith("huge: ") and "lower context_size" in lines[-1]
    assert "1 of 2 nodes would be refused" in result.stderr
