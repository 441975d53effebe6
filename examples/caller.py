"""A synthesised caller, who hesitates, says "mm-hm", coughs, and then interrupts."""

import asyncio
from collections.abc import Callable

import numpy as np
from piper import SynthesisConfig

from pipeline import CACHE
from sound import Line, resampled
from speech_nodes import RATE, Piper, Samples
from voice_agent import VoiceAgent
from voice_log import CallLog

STYLE = SynthesisConfig(noise_scale=0, noise_w_scale=0)
"""With no noise, the caller sounds the same in every run."""
HESITATION_SECONDS = 0.8


def synthesised(*texts: str) -> list[Samples]:
    piper = Piper(CACHE / "speech/john.onnx")
    return [resampled(piper.speak(text, STYLE), piper.rate, RATE) for text in texts]


def silence(seconds: float) -> Samples:
    return np.zeros(round(seconds * RATE), np.float32)


def hum() -> Samples:
    """Piper cannot say "mm-hm", so this is two hummed notes, of which the second rises."""

    def note(seconds: float, first_hz: float, last_hz: float) -> Samples:
        count = round(seconds * RATE)
        phase = 2 * np.pi * np.cumsum(np.linspace(first_hz, last_hz, count)) / RATE
        # The nose damps all but the lowest harmonics.
        harmonics = [np.sin(k * phase) / k**1.5 / (1 if k < 4 else 4) for k in range(1, 14)]
        swell = np.abs(np.sin(np.linspace(0, np.pi, count))) ** 0.4
        return np.asarray(0.2 * swell * np.sum(harmonics, axis=0), np.float32)

    return np.concatenate([note(0.2, 110, 105), silence(0.07), note(0.3, 115, 150)])


def cough() -> Samples:
    """A burst of breath over a grunt."""
    (grunt,) = synthesised("Huh.")
    breath = np.random.default_rng(1).normal(0, 0.2, len(grunt))
    fading = np.exp(-np.arange(len(grunt)) / (0.1 * RATE))
    return (grunt / 2 + breath * fading).astype(np.float32)


async def until(is_done: Callable[[], object]) -> None:
    while not is_done():
        await asyncio.sleep(0.02)


class Caller:
    def __init__(self, agent: VoiceAgent, log: CallLog) -> None:
        self._agent, self._log, self._line = agent, log, Line()

    def connect(self) -> None:
        self._agent.start(self._agent.listen(self._line.chunks()))

    async def make_sound(self, sound: Samples) -> None:
        """Returns once the recogniser has had its say."""
        await self._line.say(np.concatenate([sound, silence(0.6)]))
        await until(lambda: not self._log.is_in_speech)

    async def ask(self, speech: Samples) -> None:
        """Returns once the agent has taken the turn."""
        await self.make_sound(speech)
        await until(lambda: self._log.is_answered)

    async def hear_out(self) -> None:
        await until(lambda: not self._log.is_replying)
        await asyncio.sleep(0.3)

    async def hear_words(self, count: int) -> None:
        player, log = self._agent.player, self._log
        await until(lambda: len(player.heard().split()) >= count or not log.is_replying)

    async def scripted_call(self) -> None:
        weather, start, rest, story, okay, interruption = synthesised(
            "What is the weather in Tokyo?",
            "What's the capital of,",
            "Germany?",
            "Tell me a long story about a lighthouse.",
            "Okay.",
            "Hold on, what's the capital of France?",
        )
        sounds = {"mm-hm": hum(), "okay": okay, "a cough": cough()}
        self.connect()
        await until(lambda: self._agent.is_speaking)
        await self.hear_out()
        await self.ask(np.concatenate([start, silence(HESITATION_SECONDS), rest]))
        await self.hear_out()
        await self.ask(story)
        await self.hear_words(2)
        for name, sound in sounds.items():
            print(f"       [the caller: {name}]")
            await self.make_sound(sound)
        await self.ask(interruption)
        await self.hear_out()
        await self.ask(weather)
