"""Where the voice agent's sound comes from and goes to: devices, or WAV files in real time."""

import asyncio
import time
import wave
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from speech_nodes import CHUNK, RATE, Samples

PLAYBACK_RATE = 22_050


def resampled(samples: Samples, rate: int, new_rate: int) -> Samples:
    """Through the spectrum, which also takes out what the new rate cannot hold."""
    if rate == new_rate or len(samples) == 0:
        return samples
    length = round(len(samples) * new_rate / rate)
    return (np.fft.irfft(np.fft.rfft(samples), length) * length / len(samples)).astype(np.float32)


def read_wav(path: Path) -> Samples:
    """As mono at `RATE`."""
    try:
        with wave.open(str(path)) as file:
            width, channels, rate = file.getsampwidth(), file.getnchannels(), file.getframerate()
            data = np.frombuffer(file.readframes(file.getnframes()), np.uint8)
    except (wave.Error, EOFError) as error:
        raise ValueError(f"{path} is not a WAV file of integer samples: {error}") from error
    frames = data[: len(data) // (width * channels) * width * channels].reshape(-1, width)
    # The top 16 bits are enough. Only 8-bit samples are unsigned.
    values = (frames[:, 0] - 128.0) * 256 if width == 1 else frames[:, -2:].copy().view("<i2")
    return resampled(np.float32(values / 32768).reshape(-1, channels).mean(axis=1), rate, RATE)


def write_wav(path: Path, samples: Samples, rate: int) -> None:
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes((samples.clip(-1, 1) * 32767).astype("<i2").tobytes())


class Line:
    """A microphone that gives what it is told to say, and silence otherwise."""

    def __init__(self) -> None:
        self._waiting: Samples = np.zeros(0, np.float32)

    async def say(self, samples: Samples) -> None:
        self._waiting = samples
        while len(self._waiting):
            await asyncio.sleep(CHUNK / RATE)

    async def chunks(self) -> AsyncIterator[Samples]:
        due = time.monotonic()
        while True:
            due += CHUNK / RATE
            await asyncio.sleep(due - time.monotonic())
            chunk, self._waiting = self._waiting[:CHUNK], self._waiting[CHUNK:]
            yield np.pad(chunk, (0, CHUNK - len(chunk)))


async def microphone() -> AsyncIterator[Samples]:
    # Importing it fails on a machine without PortAudio.
    import sounddevice

    loop, chunks = asyncio.get_running_loop(), asyncio.Queue[Samples]()

    def receive(samples: Samples, *_: Any) -> None:
        loop.call_soon_threadsafe(chunks.put_nowait, samples[:, 0].copy())

    with sounddevice.InputStream(RATE, CHUNK, channels=1, dtype="float32", callback=receive):
        while True:
            yield await chunks.get()


@dataclass
class Clip:
    text: str
    samples: Samples
    played: int = 0

    def words_played(self) -> list[str]:
        """Piper gives no times for words, so they are taken to be evenly spread."""
        words = self.text.split()
        return words[: len(words) * self.played // max(1, len(self.samples))]


class Player:
    """Plays clips one after another, and knows which of their words have been heard."""

    BLOCK = PLAYBACK_RATE // 50

    def __init__(self) -> None:
        self._queue: deque[Clip] = deque()
        self._reply: list[Clip] = []

    @property
    def is_playing(self) -> bool:
        return bool(self._queue)

    def add(self, text: str, samples: Samples, rate: int) -> None:
        self._reply.append(Clip(text, resampled(samples, rate, PLAYBACK_RATE)))
        self._queue.append(self._reply[-1])

    def heard(self) -> str:
        """What was played since the last stop."""
        return " ".join(word for clip in self._reply for word in clip.words_played())

    def stop(self) -> None:
        self._queue.clear()
        self._reply.clear()

    async def to_speakers(self) -> None:
        import sounddevice

        with sounddevice.OutputStream(PLAYBACK_RATE, channels=1, dtype="float32") as stream:
            while True:
                await asyncio.to_thread(stream.write, self.next_block())

    async def to_file(self, path: Path) -> None:
        """Writes the file when it is cancelled."""
        blocks, due = [self.next_block()], time.monotonic()
        try:
            while True:
                due += self.BLOCK / PLAYBACK_RATE
                await asyncio.sleep(due - time.monotonic())
                blocks.append(self.next_block())
        finally:
            write_wav(path, np.concatenate(blocks), PLAYBACK_RATE)

    def next_block(self) -> Samples:
        if not self._queue:
            return np.zeros(self.BLOCK, np.float32)
        clip = self._queue[0]
        block = clip.samples[clip.played : clip.played + self.BLOCK]
        clip.played += len(block)
        if clip.played == len(clip.samples):
            self._queue.popleft()
        return np.pad(block, (0, self.BLOCK - len(block)))
