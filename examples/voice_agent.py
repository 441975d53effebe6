"""The application's side of the pipeline in voice.json: it plays audio and runs tools."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any

import speech_nodes
from pipeline import Manifest, Pipeline, is_kind, sentence_of
from sound import Player
from speech_nodes import RATE, Samples, audio_frame, samples_of

Tool = Callable[..., str]


class VoiceAgent:
    """`async with VoiceAgent(manifest, tools).running() as agent`, then `agent.listen(…)`."""

    def __init__(self, manifest: Manifest, tools: dict[str, Tool]) -> None:
        speech_nodes.register()
        self.pipeline, self.player = Pipeline(manifest), Player()
        self._tools = tools
        self._is_interrupted = False
        self._unspoken: list[str] = []
        """Sentences on their way through the synthesiser that are still wanted."""
        self._next_text = ""

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["VoiceAgent"]:
        async with self.pipeline.with_tasks() as self.start:
            self.start(await self.pipeline.follow("llm", self._on_reply))
            self.start(await self.pipeline.follow("coordinator", self._on_sentence))
            self.start(await self.pipeline.follow("tts", self._on_speech))
            self.start(self.pipeline.discard_output())
            self.start(self._report_playback())
            yield self

    async def listen(self, chunks: AsyncIterator[Samples]) -> None:
        async for chunk in chunks:
            await self.pipeline.send(audio_frame(chunk, RATE))

    @property
    def is_speaking(self) -> bool:
        return bool(self._unspoken) or self.player.is_playing

    def _on_reply(self, frame: Any) -> None:
        if is_kind(frame, "tool_call"):
            self.start(self._run_tool(frame))
        elif is_kind(frame, "interruption"):
            self.start(self.pipeline.publish("llm.in.heard", {"text": self.player.heard()}))
            self._is_interrupted = True
            self._unspoken.clear()
            self.player.stop()
        elif is_kind(frame, "user_turn") or is_kind(frame, "resumed"):
            self._is_interrupted = False
            self.player.stop()

    def _on_sentence(self, frame: Any) -> None:
        if (text := sentence_of(frame)) and not self._is_interrupted:
            self._unspoken.append(text)

    def _on_speech(self, frame: Any) -> None:
        if is_kind(frame, "speech"):
            self._next_text = frame["text"]
        elif (samples := samples_of(frame)) is not None and self._next_text in self._unspoken:
            self.player.add(self._next_text, samples, frame["sample_rate"])
            self._unspoken.remove(self._next_text)

    async def _run_tool(self, call: dict[str, Any]) -> None:
        result = await asyncio.to_thread(self._tools[call["tool"]], **call["args"])
        await self.pipeline.publish("llm.in.tool_result", {"id": call["id"], "content": result})

    async def _report_playback(self) -> None:
        reported = False
        while True:
            await asyncio.sleep(0.02)
            if reported != self.is_speaking:
                reported = self.is_speaking
                await self.pipeline.publish("llm.in.playback", {"playing": reported})
