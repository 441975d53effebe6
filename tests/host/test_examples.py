import re

import pytest

from harness import model, run_python
from pipeline import EXAMPLES


@pytest.fixture(scope="module")
def tour():
    """What the demo prints, by the manifest that made it."""
    _, *parts = re.split(r"^--- .* \(examples/(.*)\.json\) ---$", run_python("tour.py"), flags=re.M)
    return dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))


def test_every_manifest_is_run_here(tour):
    assert {path.stem for path in EXAMPLES.glob("*.json")} == {*tour, "chat", "tool-loop", "voice"}


def test_the_tour_streams_text(tour):
    assert re.search(r"opened the door and\W+\w+ .*\d+ tokens", tour["generate"], flags=re.S)


def test_the_tour_ranks_the_matching_answer_first(tour):
    assert "Refunds" in tour["embed"].splitlines()[1]


def test_the_tour_taps_the_prompt_and_the_reply(tour):
    assert re.search(r"input +layer +0 +768 values", tour["taps"])
    assert re.search(r"response +layer 11 +768 values", tour["taps"])


def test_the_tour_shows_three_different_tones(tour):
    rows = tour["steer"].splitlines()[4:]
    assert len({"".join(row[start : start + 30] for row in rows) for start in (0, 33, 66)}) == 3


def test_the_tour_steers_with_a_vector_from_the_activation_node(tour):
    plain, steered = re.findall(r"sea [01]:(.*)", tour["activation-to-steering"])
    topic = re.compile(r"\b(sea|ocean|waves|water)\b")
    assert topic.search(steered)
    assert not topic.search(plain)


def test_chat_answers_each_line():
    questions = "What is the capital of France?\n\nThank you.\n"
    output = run_python("chat.py", "--model", model("smollm2-q4_1"), stdin=questions)
    assert len(re.findall(r"> \w.*?\[first text after", output, flags=re.S)) == 2


def test_the_tool_loop_calls_the_tool_and_then_answers():
    output = run_python("tool_loop.py", "--model", model("smollm2-q4_1"))
    assert re.search(r'\[get_weather\(\{"city": "\w+"\}\) -> .*degrees\]\n\w', output), output
