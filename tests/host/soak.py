"""Many conversations at once in the real host, interrupted and reconfigured at random.

The seed fixes what each conversation does; how they interleave is left to the machine.
"""

import argparse
import asyncio
import json
import math
import random
import re
import statistics
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import harness
from harness import (
    EXACT,
    GENERATION,
    STEER,
    TINY_WIDTH,
    ask,
    history,
    literal,
    read_reply,
    single,
)
from pipeline import TEXT_END, is_kind

MODEL = "tiny-llama"
NOTE = {
    "name": "note",
    "kind": "return_value",
    "parameters": {"type": "object", "properties": {"text": {"type": "string"}}},
}
PARAMS = {
    "context_size": 1024,
    "system_prompt": "One prompt for all, and so one prefix.",
    # Half of the conversations are parked, and some do not fit there either.
    "backend": EXACT["backend"] | {"parallel": 8, "idle_cache_mib": 8},
}
SIGNATURE = re.compile(r"#(\d+):")
STEP_TIMEOUT_S = 600
REPLAYED_SHARE = 0.2
# The allocator is still settling in a short run.
FULL_RUN_TURNS = 5000
ALLOWED_GROWTH = 0.02
ALLOWED_SHORT_RUN_GROWTH_MB = 16
ALLOWED_SHORT_RUN_EXTRA_THREADS = 4


@dataclass
class Record:
    counts: Counter = field(default_factory=Counter)
    replays: list = field(default_factory=list)
    resident_mb: list = field(default_factory=list)
    threads: list = field(default_factory=list)

    def sample_process(self):
        status = Path("/proc/self/status").read_text()
        # Pages of files come and go as the kernel likes, and would hide a leak.
        self.resident_mb.append(int(re.search(r"RssAnon:\s+(\d+)", status)[1]) / 1024)
        self.threads.append(int(re.search(r"Threads:\s+(\d+)", status)[1]))


class Conversation:
    """Signs all that it sends with its number. The model's own words have no `#`."""

    def __init__(self, number, seed, record):
        self.number, self.record = number, record
        self.random = random.Random(f"{seed}/{number}")
        self.is_steered = number % 2 == 1
        self.llm = None

    async def run(self, turns):
        await self.connect()
        for _ in range(turns):
            async with asyncio.timeout(STEP_TIMEOUT_S):
                await self.do({self.rest: 60, self.command: 20, self.steer: 17, self.reconnect: 3})
                await self.do(
                    {
                        self.free_turn: 50,
                        self.dictated_turn: 15,
                        self.tool_turn: 15,
                        self.barge_in: 20,
                    }
                )
                # A second sentinel, or any late frame, would come before the history.
                self.check_signatures(str(await history(self.llm)))
            self.record.sample_process()
        await self.llm.close()

    async def do(self, weights):
        (action,) = self.random.choices(list(weights), list(weights.values()))
        await action()

    def signed(self):
        words = self.random.choices(
            ["tide", "lamp", "north", "über", "海"], k=self.random.randint(1, 12)
        )
        return f"#{self.number}: {' '.join(words)}"

    def check_signatures(self, text):
        strangers = set(map(int, SIGNATURE.findall(text))) - {self.number}
        assert not strangers, f"conversation {self.number} holds text of {strangers}: {text}"

    async def connect(self):
        if self.is_steered:
            values = [self.random.gauss(0, 1 / math.sqrt(TINY_WIDTH)) for _ in range(TINY_WIDTH)]
            steering = {
                "layer": self.random.randrange(4),
                "apply_to": self.random.choice(["response", "all"]),
                "vectors": [{"label": "mood", "coefficient": 0.5, "values": values}],
            }
            self.llm = single(STEER, MODEL, **PARAMS, **steering)
        else:
            self.llm = single(GENERATION, MODEL, **PARAMS)
        await self.llm.open()

    async def finished_turn(self, frame):
        reply = await ask(self.llm, frame)
        assert not reply.all("error"), reply.frames
        reply.one("turn_end")
        self.record.counts["finished turns"] += 1
        return reply

    async def free_turn(self):
        prompt, length = self.signed(), self.random.randint(1, 40)
        if self.random.random() < 0.3:
            for end in sorted(self.random.sample(range(1, len(prompt) + 1), 2)):
                await self.llm.publish("llm.in.partial", prompt[:end])
            self.record.counts["turns with partials"] += 1
        is_replayed = not self.is_steered and self.random.random() < REPLAYED_SHARE
        if is_replayed:
            await self.llm.publish("llm.in.render", {"prompt": prompt, "max_tokens": length})
            rendered = (await self.llm.receive())["prompt"]
        reply = await self.finished_turn({"prompt": prompt, "max_tokens": length})
        assert len(reply.text) == length, reply.frames
        if is_replayed:
            self.record.replays.append((rendered, reply.text))

    async def dictated_turn(self):
        text = self.signed()
        turn = {"prompt": self.signed(), "grammar": literal(text), "max_tokens": 100}
        reply = await self.finished_turn(turn)
        assert reply.text == text, reply.frames

    async def tool_turn(self):
        text, result = self.signed(), self.signed()
        call = f"<tool_call>{json.dumps({'name': 'note', 'arguments': {'text': text}})}</tool_call>"
        turn = {
            "prompt": self.signed(),
            "tools": [NOTE],
            "grammar": literal(call),
            "max_tokens": 250,
        }
        asked = (await self.finished_turn(turn)).one("tool_call")
        assert asked["args"] == {"text": text}, asked
        await self.llm.publish("llm.in.tool_result", {"id": asked["id"], "content": result})
        reply = await read_reply(self.llm)
        assert not reply.all("error"), reply.frames
        assert (await history(self.llm))[-2]["content"] == result
        self.record.counts["tool loops"] += 1

    async def start_long_turn(self):
        await self.llm.publish("llm.in", {"prompt": self.signed(), "max_tokens": 200})
        return [await self.llm.receive() for _ in range(self.random.randint(0, 8))]

    async def barge_in(self):
        frames = await self.start_long_turn()
        played = "".join(frame for frame in frames if isinstance(frame, str))
        frames += await self.llm.barge_in("llm")
        # The turn may have finished before the barge-in reached it.
        assert frames.count(TEXT_END) <= 1, frames
        assert not any(is_kind(frame, "error") for frame in frames), frames
        self.check_signatures(str(frames))
        if self.random.random() < 0.5 and played:
            await self.llm.publish("llm.in.heard", played)
        self.record.counts["barge-ins"] += 1

    async def rest(self):
        await asyncio.sleep(self.random.random() / 100)

    async def command(self):
        name, payload = self.random.choice(
            [
                ("reset", {}),
                ("rollback", {"turns": self.random.randint(1, 3)}),
                ("regenerate", {}),
                ("system_prompt", self.signed()),
                ("context", self.signed()),
                ("set_sampling", {"top_k": self.random.randint(1, 50)}),
            ]
        )
        await self.llm.publish(f"llm.in.{name}", payload)
        if name == "regenerate":
            self.check_signatures((await read_reply(self.llm)).text)
        self.record.counts["commands"] += 1

    async def steer(self):
        if self.is_steered:
            coefficient = self.random.choice([0, self.random.uniform(-1, 1)])
            await self.llm.publish("llm.in", {"coefficients": {"mood": coefficient}})
            answer = await self.llm.receive()
            assert answer["status"] == "coefficients_updated", answer
            self.record.counts["steering changes"] += 1

    async def reconnect(self):
        if self.random.random() < 0.5:
            await self.start_long_turn()
        await self.llm.close()
        await self.connect()
        self.record.counts["reconnects"] += 1


async def replay_alone(replays):
    """A reply that differs now was touched by another conversation, or by a stale cache."""
    async with single(GENERATION, MODEL, **PARAMS) as llm:
        for prompt, text in replays:
            alone = await ask(llm, {"prompt": prompt, "raw": True, "max_tokens": len(text)})
            assert alone.text == text, f"{prompt!r} gave {text!r}, but alone {alone.frames}"


def early_and_late(samples):
    """Medians of the third and the eighth tenth: after warm-up, before conversations end."""
    tenth = max(len(samples) // 10, 1)
    return [statistics.median(samples[len(samples) * n // 10 :][:tenth]) for n in (2, 7)]


async def soak(conversations, turns, seed):
    record, start = Record(), time.monotonic()
    async with asyncio.TaskGroup() as tasks:
        for number in range(conversations):
            share = len(range(number, turns, conversations))
            tasks.create_task(Conversation(number, seed, record).run(share))
    await replay_alone(record.replays)

    memory, threads = early_and_late(record.resident_mb), early_and_late(record.threads)
    print(f"{conversations} conversations, {turns} turns, {time.monotonic() - start:.0f} s")
    print(", ".join(f"{count} {name}" for name, count in sorted(record.counts.items())))
    print(f"{len(record.replays)} replies were the same when replayed alone")
    print(f"anonymous memory {memory[0]:.1f} MB after warm-up, {memory[1]:.1f} MB late")
    print(f"threads {threads[0]:.0f} after warm-up, {threads[1]:.0f} late")
    is_full = turns >= FULL_RUN_TURNS
    growth = ALLOWED_GROWTH * memory[0] if is_full else ALLOWED_SHORT_RUN_GROWTH_MB
    extra_threads = 0 if is_full else ALLOWED_SHORT_RUN_EXTRA_THREADS
    assert memory[1] - memory[0] <= growth, "memory grows"
    assert threads[1] - threads[0] <= extra_threads, "the number of threads grows"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/soak.sh", description=__doc__)
    parser.add_argument("--conversations", type=int, default=16, help="default: %(default)s")
    parser.add_argument("--turns", type=int, default=5000, help="in all; default: %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    parser.add_argument("--plugin", type=Path, help="a release file; default: the plain build")
    arguments = parser.parse_args()
    harness.PLUGIN = (arguments.plugin or harness.PLUGIN).resolve()
    if not 1 <= arguments.conversations <= arguments.turns // 5:
        parser.error("there must be a conversation, and at least five turns for each")
    asyncio.run(soak(arguments.conversations, arguments.turns, arguments.seed))
    print("The soak passed")
