"""The application's side of the pipeline in voice.json.

No node can reach another's aux ports, so the application answers tool calls. It also plays the
audio, and so it alone knows what was heard when the user interrupts.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Self

import speech_nodes
from pipeline import TEXT_END, Manifest, Pipeline, is_kind, is_spoken, runtime, unwrapped
from sound import Player
from speech_nodes import RATE, Samples, audio_frame, samples_of

Tool = Callable[..., str]

PROSE = "root ::= [^<{ ] [^<]*"
"""After a result, a very small model would otherwise call the tool again."""


@dataclass
class Turn:
    """When a turn reached each stage."""

    speech_end: float
    final_text: float
    first_clause: float | None = None
    first_audio: float | None = None

    def delays(self) -> str:
        times = [self.speech_end, self.final_text, self.first_clause or 0, self.first_audio or 0]
        final, clause, audio = (round(1000 * (times[i + 1] - times[i])) for i in range(3))
        return (
            f"end of speech to first audio {final + clause + audio} ms: "
            f"final text {final}, first clause {clause}, synthesis {audio}"
        )


class ToolHints:
    """A node that requires a tool when the user says its keyword.

    SmolLM2 was not trained to choose tools. With a model that was, leave this node out.
    """

    def __init__(self, name: str | None = None, *, keywords: dict[str, str], **_: Any) -> None:
        self._keywords = keywords

    async def process(self, data: Any) -> AsyncIterator[Any]:
        transcript = unwrapped(data)
        words = transcript["text"].lower()
        tools = (tool for keyword, tool in self._keywords.items() if keyword in words)
        yield {"command": "set_sampling", "tool_choice": next(tools, "auto")}
        yield transcript


class VoiceAgent:
    """`async with VoiceAgent(manifest, tools) as agent`, then `agent.listen(…)`."""

    def __init__(self, manifest: Manifest, tools: dict[str, Tool]) -> None:
        speech_nodes.register()
        runtime.register_inline_node_class(ToolHints, "ToolHints", multi_output=True)
        self.player = Player()
        self.turns: list[Turn] = []
        self._pipeline, self._tools = Pipeline(manifest), tools
        self._tasks = asyncio.TaskGroup()
        self._running: list[asyncio.Task[None]] = []
        self._answers = asyncio.Queue[dict[str, Any]]()
        self._last_speech = 0.0
        self.is_user_speaking = False
        self._is_generating = False
        self._has_called = False
        self._unspoken: list[str] = []
        """Texts on their way through the synthesiser that are still wanted."""
        self._next_text: str | None = None

    async def __aenter__(self) -> Self:
        await self._pipeline.open()
        await self._tasks.__aenter__()
        for node, handle in {
            "vad": self._on_report,
            "stt": self._on_transcript,
            "llm": self._on_reply,
            "coordinator": self._on_sentence,
            "tts": self._on_speech,
        }.items():
            self.start(self._follow(await self._pipeline.watch(node), handle))
        self.start(self._pipeline.discard_output())
        # The system prompt is being prefilled.
        while (await self.ask("info"))["working_ahead"]:
            await asyncio.sleep(0.05)
        return self

    async def __aexit__(self, *error: Any) -> None:
        for task in self._running:
            task.cancel()
        await self._pipeline.close()
        await self._tasks.__aexit__(*error)

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """Runs `work` until the agent closes."""
        self._running.append(self._tasks.create_task(work))

    async def listen(self, chunks: AsyncIterator[Samples]) -> None:
        async for chunk in chunks:
            await self._pipeline.send(audio_frame(chunk, RATE))

    async def ask(self, command: str) -> dict[str, Any]:
        await self._pipeline.publish(f"llm.in.{command}", {})
        return await self._answers.get()

    @property
    def is_replying(self) -> bool:
        return self._is_generating or bool(self._unspoken) or self.player.is_playing

    @property
    def is_idle(self) -> bool:
        return not (self.is_user_speaking or self.is_replying)

    @staticmethod
    async def _follow(frames: AsyncIterator[Any], handle: Callable[[Any], Awaitable[None]]) -> None:
        async for frame in frames:
            await handle(frame)

    async def _on_report(self, report: Any) -> None:
        if report.get("has_speech"):
            self._last_speech = time.monotonic()
        if report.get("is_speech_start"):
            self.is_user_speaking = True
            if self.is_replying:
                await self._barge_in()
            self.player.stop()

    async def _barge_in(self) -> None:
        heard = self.player.heard()
        self._is_generating = self._has_called = False
        self._unspoken.clear()
        # The coordinator cancels nothing once the model has finished, though playback goes on.
        for node in ("llm", "tts"):
            await self._pipeline.publish(f"{node}.in.barge_in", {})
        await self._pipeline.publish("llm.in.heard", {"text": heard})
        print(f'       [interrupted; heard "{heard}"]')

    async def _on_transcript(self, transcript: Any) -> None:
        if not transcript["is_final"]:
            print(f"   ... {transcript['text']}")
            return
        self.is_user_speaking = False
        if transcript["text"]:
            print(f"user:  {transcript['text']}")
            self.turns.append(Turn(self._last_speech, time.monotonic()))
            self._is_generating = True

    async def _on_reply(self, frame: Any) -> None:
        if is_kind(frame, "tool_call"):
            result = self._tools[frame["tool"]](**frame["args"])
            print(f"       [{frame['tool']}({json.dumps(frame['args'])}) -> {result}]")
            self._has_called = True
            answer = {"id": frame["id"], "content": result, "grammar": PROSE}
            await self._pipeline.publish("llm.in.tool_result", answer)
        elif is_kind(frame, "error"):
            print(f"error: {frame['message']}")
        elif is_kind(frame, "info") or is_kind(frame, "history"):
            self._answers.put_nowait(frame)
        elif frame == TEXT_END:
            # The coordinator passes its last sentence on a moment later.
            await asyncio.sleep(0.05)
            self._is_generating, self._has_called = self._has_called, False

    async def _on_sentence(self, frame: Any) -> None:
        text = frame.replace(TEXT_END, "").strip() if is_spoken(frame) else ""
        if text and self.turns and not self.is_user_speaking:
            self._unspoken.append(text)
            self.turns[-1].first_clause = self.turns[-1].first_clause or time.monotonic()

    async def _on_speech(self, frame: Any) -> None:
        if is_kind(frame, "speech"):
            self._next_text = frame["text"]
        elif (samples := samples_of(frame)) is not None and self._next_text in self._unspoken:
            self.player.add(self._next_text, samples, frame["sample_rate"])
            self._unspoken.remove(self._next_text)
            if (turn := self.turns[-1]).first_audio is None:
                turn.first_audio = time.monotonic()
                print(f"       [{turn.delays()}]")
            print(f"agent: {self._next_text}")
