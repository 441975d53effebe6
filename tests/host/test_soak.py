import re
from pathlib import Path

import pytest

from harness import run_python
from pipeline import EXAMPLES


# The soak finds a hang by itself, step by step. Its whole length depends on the machine.
@pytest.mark.timeout(0)
def test_a_short_soak(monkeypatch):
    # In a process of its own, so that the memory and the threads it counts are its own.
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES))
    soak = Path(__file__).with_name("soak.py")
    output = run_python(soak, "--turns", 600, timeout=None)
    assert "The soak passed" in output
    for event in ["hang-ups", "slots handed over", "spoken interruptions"]:
        assert re.search(rf"[1-9]\d* {event}", output), output
