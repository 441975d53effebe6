"""`llama-node turns`."""

import json
import re

import pytest

from harness import model
from program import run

HISTORY = [{"role": "assistant", "content": "The ferry leaves from the north pier at nine."}]
# Model-written and model-labelled.
EXAMPLES = [
    {"history": HISTORY, "text": "can i bring my", "pause_ms": 900, "end": False},
    {"history": HISTORY, "text": "can i bring my bicycle", "pause_ms": 400, "end": True},
    {"text": "What is the capital of France?", "pause_ms": 600, "end": False},
    {"history": HISTORY, "text": "oh right", "backchannel": True},
    {"history": HISTORY, "text": "yeah but which pier", "backchannel": False},
    {"history": HISTORY, "text": "okay", "backchannel": False},
]


def written(tmp_path, examples):
    file = tmp_path / "turns.jsonl"
    file.write_text("".join(json.dumps(example) + "\n" for example in examples))
    return file


def test_it_sets_the_nodes_waits_beside_timers(tmp_path):
    arguments = ["turns", model("smollm2-360m"), written(tmp_path, EXAMPLES)]
    each = [json.loads(line) for line in run(*arguments, "--each").stdout.splitlines()]
    assert each[0]["wait_ms"] > 900 > 600 > each[2]["wait_ms"]
    assert [result["interrupts"] for result in each[3:]] == [False, True, False]

    table = run(*arguments).stdout
    assert re.search(rf"200 to 2000 ms \(set\) +50.0% +{each[1]['wait_ms']:.0f} ms", table), table
    assert re.search(r"timer, 500 ms +100.0% +500 ms +500 ms", table)
    assert "1 back-channels: 100.0% passed\n2 real overlaps: 50.0% taken" in table

    table = run(*arguments, "-p", "turn_taking.min_silence_ms=1000").stdout
    assert re.search(r"1000 to 2000 ms \(set\) +0.0%", table), table


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"text": "hi"}, "`end` or `backchannel`"),
        ({"text": "hi", "end": False}, "`pause_ms`"),
        ({"text": "[noise]", "end": True}, "no words"),
        ({"text": "hi", "end": True, "history": [{"content": "x"}]}, "role"),
    ],
)
def test_a_bad_line_is_named(tmp_path, bad, cause):
    file = written(tmp_path, [EXAMPLES[0], bad])
    error = run("turns", model("tiny-llama"), file, status=1).stderr
    assert "line 2" in error
    assert cause in error
