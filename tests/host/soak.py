"""Many conversations at once in the real host, interrupted and reconfigured at random.

The seed fixes what each conversation does; how they interleave is left to the machine. It fails if
a finished turn has no sentinel or two, if text or state crosses conversations, or if anonymous
memory or the number of threads grows.
"""

import argparse
import asyncio
import re
import statistics
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import harness
from harness import GENERATION, ask, exchange, single
from soak_conversations import MODEL, PARAMS, Conversation, SpokenConversation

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
    async with single(GENERATION, MODEL, **PARAMS) as observer:
        async with asyncio.TaskGroup() as tasks:
            for number in range(conversations):
                kind = SpokenConversation if number % 4 == 2 else Conversation
                share = len(range(number, turns, conversations))
                tasks.create_task(kind(number, seed, record).run(share))
        stats = await exchange(observer, {"command": "stats"})
    record.counts["slots handed over in mid-reply"] = stats["preemptions"]
    # `regenerate` may come when there is no turn.
    assert stats["errors"].keys() <= {"invalid_input"}, stats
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
