"""Requests for the tool-choice benchmark, and what counts as right for each."""

import itertools
import json
import random
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline import CACHE

Json = dict[str, Any]
Call = tuple[str, Json]

BFCL_FILES = {
    "simple": "BFCL_v4_simple_python.json",
    "multiple": "BFCL_v4_multiple.json",
    "parallel": "BFCL_v4_parallel.json",
    "irrelevance": "irrelevance/BFCL_v4_irrelevance.json",
}
BFCL_TYPES = {"dict": "object", "float": "number", "tuple": "array", "any": "string"}
SMALL_TALK = "small talk"
COMMANDS = "commands"
SETS = [*BFCL_FILES, COMMANDS, SMALL_TALK]

# A model wrote these tools, commands and remarks. Every second one is held out.
AGENTS = [
    {
        "get_weather": ("The weather in a city right now", "city"),
        "set_timer": ("Starts a timer", "minutes"),
        "switch_on_lamp": ("Switches on the lamp in a room", "room"),
    },
    {
        "find_order": ("Looks up an order by its number", "number"),
        "transfer_call": ("Hands the caller to a department", "department"),
    },
    {"get_weather": ("The weather in a city right now", "city")},
]
INTEGERS = {"minutes", "number"}
SPOKEN_COMMANDS: list[tuple[int, str, list[tuple[str, Any]]]] = [
    (0, "What's the weather like in Oslo?", [("get_weather", "Oslo")]),
    (0, "Is it raining in Lima?", [("get_weather", "Lima")]),
    (0, "Set a timer for ten minutes.", [("set_timer", 10)]),
    (0, "I need a timer, five minutes please.", [("set_timer", 5)]),
    (0, "Turn on the kitchen lamp.", [("switch_on_lamp", "kitchen")]),
    (0, "Could you put the light on in the bedroom?", [("switch_on_lamp", "bedroom")]),
    (0, "Lamps on in the hall and the den.", [("switch_on_lamp", it) for it in ("hall", "den")]),
    (0, "Get the weather for Rome and Cairo.", [("get_weather", it) for it in ("Rome", "Cairo")]),
    (1, "Where is my order 4417?", [("find_order", 4417)]),
    (1, "Hi, I'm calling about order number 902.", [("find_order", 902)]),
    (1, "Please put me through to billing.", [("transfer_call", "billing")]),
    (1, "Transfer me to sales.", [("transfer_call", "sales")]),
    (2, "What is the weather in Paris?", [("get_weather", "Paris")]),
    (2, "How warm is it in Madrid today?", [("get_weather", "Madrid")]),
    (2, "Do I need an umbrella in Dublin?", [("get_weather", "Dublin")]),
    (2, "Tell me the weather in Tokyo.", [("get_weather", "Tokyo")]),
]
REMARKS = """\
Thanks, goodbye.|That's all, thank you.|Hello there.|Good morning!|How are you today?|Who are you?
Tell me a joke.|You've been very helpful.|Sorry, I didn't catch that.|Never mind.|Okay, great.
Hmm, let me think.|What is the capital of Germany?|Why is the sea salty?|I had a long day at work.
My dog is asleep on my feet.|Are you a robot?|Can you hear me?|See you tomorrow.|Have a nice day.
That's funny.|No, that's fine.|What's your favourite colour?|How many legs does a spider have?
Wait a second.|I'm just testing this.|Nice to meet you.|Perfect, cheers.|Tell me a short story.
Say something nice.|I'm not sure yet.|Oh, I see.|Who wrote Hamlet?|What does "brisk" mean?
It's my birthday today.|I love this song.|Bye for now.|Good night.|You sound cheerful.|Exactly."""


@dataclass
class Case:
    messages: list[Json]
    tools: list[Json]
    wanted: list[Json] = field(default_factory=list)
    """For each call, its tool and the values that each argument may have. "" is none."""

    def is_right(self, calls: list[Call]) -> bool:
        return len(calls) == len(self.wanted) and any(
            all(map(_fits, order, self.wanted)) for order in itertools.permutations(calls)
        )


def _fits(call: Call, wanted: Json) -> bool:
    name, arguments = call
    return name in wanted and _has_values(arguments, wanted[name])


def _has_values(arguments: Any, options: Json) -> bool:
    return (
        isinstance(arguments, dict)
        and arguments.keys() <= options.keys()
        and all(any(_equals(arguments.get(key, ""), it) for it in options[key]) for key in options)
    )


def _equals(value: Any, wanted: Any) -> bool:
    """As the leaderboard compares: texts without case, spaces or punctuation."""
    if isinstance(wanted, dict):
        return _has_values(value, wanted)
    if isinstance(wanted, list) and isinstance(value, list):
        return len(value) == len(wanted) and all(map(_equals, value, wanted))
    if isinstance(wanted, str) and isinstance(value, str):
        return re.sub(r"\W|_", "", value.lower()) == re.sub(r"\W|_", "", wanted.lower())
    return bool(value == wanted)


def _lines(path: Path) -> list[Json]:
    return [json.loads(line) for line in path.read_text().splitlines()]


def _as_tool(function: Json) -> Json:
    """With JSON Schema's names for the leaderboard's types."""
    text = json.dumps(function)
    for theirs, ours in BFCL_TYPES.items():
        text = text.replace(f'"type": "{theirs}"', f'"type": "{ours}"')
    return {"type": "function", "function": json.loads(text)}


def _bfcl(file: str) -> list[Case]:
    answers = CACHE / "bfcl/answers" / file
    wanted = {it["id"]: it["ground_truth"] for it in _lines(answers)} if answers.exists() else {}
    tasks = _lines(CACHE / "bfcl" / file)
    random.Random(1).shuffle(tasks)
    return [
        Case(it["question"][0], list(map(_as_tool, it["function"])), wanted.get(it["id"], []))
        for it in tasks
    ]


def _spoken(agent: int, words: str, calls: list[tuple[str, Any]]) -> Case:
    tools = []
    for name, (description, key) in AGENTS[agent].items():
        properties = {key: {"type": "integer" if key in INTEGERS else "string"}}
        parameters = {"type": "object", "properties": properties, "required": [key]}
        tools.append(_as_tool({"name": name, "description": description, "parameters": parameters}))
    system = {"role": "system", "content": "You are a voice assistant. Answer briefly."}
    wanted = [{name: {AGENTS[agent][name][1]: [value]}} for name, value in calls]
    return Case([system, {"role": "user", "content": words}], tools, wanted)


def cases(name: str, is_held_out: bool, count: int) -> list[Case]:
    if name == COMMANDS:
        found = [_spoken(*command) for command in SPOKEN_COMMANDS]
    elif name == SMALL_TALK:
        remarks = re.split(r"[|\n]", REMARKS)
        found = [_spoken(at * len(AGENTS) // len(remarks), it, []) for at, it in enumerate(remarks)]
    else:
        found = _bfcl(BFCL_FILES[name])
    return found[is_held_out::2][:count]
