"""Prints a call as it goes, with the delay of each stage. An application needs none of this."""

import asyncio
import json
import time
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pipeline import TEXT_END, is_kind, sentence_of
from speech_nodes import samples_of
from voice_agent import VoiceAgent

STAGES = ["final text", "end of turn", "first clause", "synthesis"]


@dataclass
class Turn:
    times: list[float] = field(default_factory=list)
    """The end of speech, and then the end of each stage so far."""

    @property
    def has_audio(self) -> bool:
        return len(self.times) > len(STAGES)

    def reach(self, stage: str) -> bool:
        if is_next := len(self.times) == STAGES.index(stage) + 1:
            self.times.append(time.monotonic())
        return is_next

    def delays(self) -> list[int]:
        return [round(1000 * (end - start)) for start, end in pairwise(self.times)]


class CallLog:
    def __init__(self, agent: VoiceAgent, takes_turns: bool = True) -> None:
        self.turns: list[Turn] = []
        self.is_in_speech = False
        self._agent, self._takes_turns = agent, takes_turns
        self._answers = asyncio.Queue[dict[str, Any]]()
        self._last_speech = self._last_final = 0.0
        self._open_replies = 0
        self._heard = ""

    async def start(self) -> None:
        """Returns once the system prompt has been prefilled."""
        for node, handle in {
            "vad": self._on_report,
            "stt": self._on_transcript,
            "llm": self._on_reply,
            "coordinator": self._on_sentence,
            "tts": self._on_speech,
        }.items():
            self._agent.start(await self._agent.pipeline.follow(node, handle))
        while (await self.ask("info"))["working_ahead"]:
            await asyncio.sleep(0.05)

    async def ask(self, command: str) -> dict[str, Any]:
        await self._agent.pipeline.publish(f"llm.in.{command}", {})
        return await self._answers.get()

    @property
    def is_answered(self) -> bool:
        """Whether a turn has begun since the last speech."""
        return bool(self.turns) and self.turns[-1].times[2] > self._last_speech

    @property
    def is_replying(self) -> bool:
        return self._open_replies > 0 or self._agent.is_speaking

    def _on_report(self, report: Any) -> None:
        if report.get("has_speech"):
            self._last_speech, self.is_in_speech = time.monotonic(), True
        self._heard = self._agent.player.heard() or self._heard

    def _on_transcript(self, transcript: Any) -> None:
        print(f"   ... {transcript['text'] or '(no words)'}")
        if transcript["is_final"]:
            self._last_final, self.is_in_speech = time.monotonic(), False
            if transcript["text"] and not self._takes_turns:
                self._begin_turn()

    def _begin_turn(self) -> None:
        self.turns.append(Turn([self._last_speech, self._last_final, time.monotonic()]))
        self._open_replies, self._heard = 1, ""

    def _on_reply(self, frame: Any) -> None:
        if is_kind(frame, "user_turn"):
            self._begin_turn()
            print(f"user:  {frame['text']}  [finished: {frame['probability']:.0%}]")
        elif is_kind(frame, "interruption"):
            self._open_replies = 0
            print(f'       [interrupted; heard "{self._heard}"]')
        elif is_kind(frame, "tool_call"):
            self._open_replies += 1
            print(f"       [{frame['tool']}({json.dumps(frame['args'])})]")
        elif is_kind(frame, "error"):
            print(f"error: {frame['message']}")
        elif is_kind(frame, "info") or is_kind(frame, "history"):
            self._answers.put_nowait(frame)

    def _on_sentence(self, frame: Any) -> None:
        if sentence_of(frame) and self.turns:
            self.turns[-1].reach("first clause")
        if isinstance(frame, str) and TEXT_END in frame:
            self._open_replies = max(0, self._open_replies - 1)

    def _on_speech(self, frame: Any) -> None:
        if is_kind(frame, "speech") and self._agent.is_speaking:
            print(f"agent: {frame['text']}")
        elif samples_of(frame) is not None and self.turns and self.turns[-1].reach("synthesis"):
            delays = self.turns[-1].delays()
            stages = ", ".join(f"{name} {ms}" for name, ms in zip(STAGES, delays, strict=True))
            print(f"       [end of speech to first audio {sum(delays)} ms: {stages}]")
