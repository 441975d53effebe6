"""What one conversation of the soak does, and what it checks of its replies."""

import asyncio
import json
import math
import random
import re

from harness import (
    EXACT,
    GENERATION,
    STEER,
    TINY_WIDTH,
    ask,
    hang_up,
    history,
    literal,
    read_reply,
    single,
)
from pipeline import TEXT_END, is_kind, is_spoken

MODEL = "tiny-llama"
NOTE = {
    "name": "note",
    "kind": "return_value",
    "parameters": {"type": "object", "properties": {"text": {"type": "string"}}},
}
PARAMS = {
    "context_size": 1280,
    "system_prompt": "One prompt for all, and so one prefix.",
    # A first clause then lasts for seconds, and its reply gives up its slot.
    "speech_rate": 20,
    # Most conversations are parked, and some do not fit there either.
    "backend": EXACT["backend"] | {"parallel": 4, "idle_cache_mib": 8},
}
SIGNATURE = re.compile(r"#(\d+):")
STEP_TIMEOUT_S = 600
REPLAYED_SHARE = 0.2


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
                await self.exchange()
                # A second sentinel, or any late frame, would come before the history.
                self.check_signatures(str(await history(self.llm)))
            self.record.sample_process()
        await self.llm.close()

    async def exchange(self):
        await self.do({self.rest: 58, self.command: 20, self.steer: 17, self.reconnect: 5})
        await self.do(
            {self.free_turn: 50, self.dictated_turn: 15, self.tool_turn: 15, self.barge_in: 20}
        )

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
        prompt, length = self.signed(), self.random.randint(1, 80)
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
        if self.random.random() < 0.7:
            await self.start_long_turn()
        if self.random.random() < 0.5:
            await hang_up(self.llm)
            self.record.counts["hang-ups"] += 1
        else:
            await self.llm.close()
        await self.connect()
        self.record.counts["reconnects"] += 1


class SpokenConversation(Conversation):
    """With `turn_taking`, behind a detector and a recogniser."""

    utterances = 0

    async def connect(self):
        self.llm = single(GENERATION, MODEL, **PARAMS, turn_taking=True, max_tokens=150)
        await self.llm.open()

    async def exchange(self):
        await self.say()
        if self.random.random() < 0.3:
            await self.listen_until(is_spoken)
            if self.random.random() < 0.2:
                await hang_up(self.llm)
                await self.connect()
                self.record.counts["hang-ups"] += 1
            await self.say()
            self.record.counts["spoken interruptions"] += 1
        frames = await self.listen_until(lambda frame: frame == TEXT_END)
        assert len("".join(filter(is_spoken, frames))) == 150, frames
        self.record.counts["spoken turns"] += 1

    async def say(self):
        # Over the agent's speech, the same words again would be a recogniser's second reading.
        self.utterances += 1
        text = self.signed().replace(":", f": {self.utterances}")
        await self.report(has_speech=True)
        await self.llm.publish("llm.in", {"text": text[:-2], "is_final": False})
        await self.report(has_speech=False)
        await self.llm.publish("llm.in", {"text": text, "is_final": True})
        frames = await self.listen_until(lambda frame: is_kind(frame, "user_turn"))
        # Words that repeat the start of the last turn, as the signature does, are kept once.
        assert frames[-1]["text"] and text.endswith(frames[-1]["text"]), (text, frames)

    async def report(self, has_speech):
        report = {"has_speech": has_speech, "samples": 4000, "sample_rate": 16000}
        await self.llm.publish("llm.in", report)

    async def listen_until(self, is_last):
        async def keep_silent():
            while True:
                await self.report(has_speech=False)
                await asyncio.sleep(0.02)

        frames, silence = [], asyncio.create_task(keep_silent())
        while not (frames and is_last(frames[-1])):
            frames.append(await self.llm.receive())
        silence.cancel()
        assert not any(is_kind(frame, "error") for frame in frames), frames
        self.check_signatures(str(frames))
        return frames
