"""The speech side of the voice benchmarks. It prints one JSON value a line."""

import argparse
import asyncio
import json
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pocketsphinx import Decoder

from caller import Caller, synthesised, until
from pipeline import CACHE, read_manifest
from speech_nodes import CHUNK, RATE, Recogniser, Samples, VoiceDetector, Whisper
from speech_nodes import audio_frame as frame_of
from voice_agent import VoiceAgent
from voice_log import CallLog

# A model wrote these.
REQUESTS = [
    "Can I bring my bicycle on the morning boat?",
    "How much is a return ticket for two adults and one child?",
    "I think I left a green umbrella on the ferry yesterday.",
    "What time does the last boat leave on Sunday?",
    "Is there somewhere near the harbour where I can park my van?",
    "My mother uses a wheelchair, so can she get on board without stairs?",
    "Please move my booking to Friday afternoon.",
    "What happens if the weather is too bad to sail?",
    "Does the cafe serve anything hot for breakfast?",
    "We would like to visit the outer island next week, and we have a dog.",
    "How early do we need to be at the pier?",
    "I paid last week but I never got a confirmation message.",
]
WHISPER = str(CACHE / "speech/whisper-tiny.bin")
INTERVAL = RATE * 2 // 5
SPHINX_CHUNKS = 3

Event = dict[str, Any]


def chunks_of(speech: Samples) -> Iterator[Samples]:
    padded = np.pad(speech, (RATE // 4, 2 * RATE))
    return iter(padded[: len(padded) // CHUNK * CHUNK].reshape(-1, CHUNK))


async def hear(speech: Samples, whisper: Recogniser, sphinx: Decoder | None) -> list[Event]:
    """The frames of one recogniser behind the demo's detector, and when each came."""
    detector, start, text = VoiceDetector(), time.monotonic(), ""
    events: list[Event] = []
    if sphinx:
        sphinx.start_utt()
    for index, chunk in enumerate(chunks_of(speech)):
        await asyncio.sleep(start + (index + 1) * CHUNK / RATE - time.monotonic())
        report, audio = [frame async for frame in detector.process(frame_of(chunk, RATE))]
        if sphinx:
            sphinx.process_raw((chunk * 32767).astype("<i2").tobytes())
            if is_final := report["is_speech_end"]:
                sphinx.end_utt()
            heard = sphinx.hyp().hypstr if sphinx.hyp() else ""
            is_news = is_final or (index % SPHINX_CHUNKS == 0 and heard != text)
            frames = [{"text": (text := heard), "is_final": is_final}] if is_news else []
        else:
            frames = [frame for data in (report, audio) async for frame in whisper.process(data)]
        events += [frame | {"seconds": time.monotonic() - start} for frame in frames]
        if report["is_speech_end"]:
            return events
    raise RuntimeError("the detector found no end of speech")


async def record() -> None:
    """Prints each recogniser's frames for each request."""
    speeches, whisper = synthesised(*REQUESTS), Recogniser(model_path=WHISPER)
    for sphinx in (None, Decoder(loglevel="ERROR")):
        print(json.dumps([await hear(speech, whisper, sphinx) for speech in speeches]))


def recognise(threads: int) -> None:
    """For each number on stdin, transcribes that request as it is spoken, and times that."""
    speeches, whisper = synthesised(*REQUESTS), Whisper(WHISPER, threads)
    whisper.transcribe(speeches[0])
    for line in sys.stdin:
        speech, start, busy = speeches[int(line) % len(speeches)], time.monotonic(), 0.0
        for end in range(INTERVAL, len(speech) + INTERVAL, INTERVAL):
            time.sleep(max(0, start + end / RATE - time.monotonic()))
            began = time.monotonic()
            text = whisper.transcribe(speech[:end])
            busy += time.monotonic() - began
            event = {"text": text, "is_final": end >= len(speech), "seconds": busy}
            print(json.dumps(event), flush=True)


async def first_audio(speech: Samples, model: str, takes_turns: bool) -> list[int]:
    """The milliseconds of each stage: in the demo, or behind a timer with no partials."""
    manifest = read_manifest("voice", model)
    nodes = {node["id"]: node["params"] for node in manifest["nodes"]}
    nodes["llm"] |= {"active_tools": [], "max_tokens": 24, "turn_taking": takes_turns}
    if not takes_turns:
        nodes["vad"]["silence_ms"], nodes["stt"]["partials"] = 700, False
        manifest["connections"].remove({"from": "vad", "to": "llm"})
        manifest["connections"].append({"from": "vad", "to": "coordinator"})
    async with VoiceAgent(manifest, {}).running() as agent:
        log = CallLog(agent, takes_turns)
        await log.start()
        caller = Caller(agent, log)
        caller.connect()
        await caller.make_sound(speech)
        await until(lambda: log.is_answered and log.turns[-1].has_audio)
    return log.turns[-1].delays()


async def time_pipeline(model: str, repeats: int) -> None:
    """Prints the delays of each request, with `turn_taking` and without."""
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as results:
        # The host logs to stdout, past Python.
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        for index, speech in enumerate(synthesised(*(REQUESTS * repeats)[:repeats])):
            order = (True, False) if index % 2 else (False, True)
            delays = {it: await first_audio(speech, model, it) for it in order}
            print(json.dumps([delays[True], delays[False]]), file=results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["record", "recognise", "pipeline"])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--model")
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    if options.job == "record":
        asyncio.run(record())
    elif options.job == "recognise":
        recognise(options.threads)
    else:
        asyncio.run(time_pipeline(options.model, options.repeats))
