from pathlib import Path

from harness import run_python
from pipeline import EXAMPLES


def test_a_short_soak(monkeypatch):
    # In a process of its own, so that the memory and the threads it counts are its own.
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES))
    assert "The soak passed" in run_python(Path(__file__).with_name("soak.py"), "--turns", 600)
