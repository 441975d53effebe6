"""Sets the node's end of turn beside Smart Turn's, on synthesised speech.

Piper speaks a seeded sample of the pauses in a file of `llama-node turns`. Smart Turn hears the
audio, and the node reads what Whisper makes of it.
"""

import argparse
import json
import random
import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from pipecat.audio.turn.smart_turn._whisper_features import compute_whisper_log_mel_features

from caller import silence, synthesised
from pipeline import CACHE, PLUGIN
from speech_nodes import RATE, Samples, Whisper

WORDS = 16
"""About as many as fit in the seconds that Smart Turn hears."""
SECONDS = 8
PIPECAT_WAITS_MS = {True: 200.0, False: 3000.0}

Pause = dict[str, Any]


def spoken(pause: Pause) -> str:
    """Piper's voice falls at a full stop and stays up at a comma, which favours a listener."""
    return " ".join(pause["text"].split()[-WORDS:]).rstrip(".,") + ("." if pause["end"] else ",")


def smart_turn(speeches: list[Samples]) -> list[float]:
    model = files("pipecat.audio.turn.smart_turn.data") / "smart-turn-v3.2-cpu.onnx"
    session = onnxruntime.InferenceSession(model.read_bytes())

    def probability(speech: Samples) -> float:
        window = np.concatenate([silence(SECONDS), speech])[-SECONDS * RATE :]
        features = compute_whisper_log_mel_features(window, do_normalize=True)
        return float(session.run(None, {"input_features": features[None]})[0].item())

    return [probability(speech) for speech in speeches]


def node(model: str, pauses: list[Pause], speeches: list[Samples]) -> list[dict[str, float]]:
    whisper = Whisper(CACHE / "speech/whisper-tiny.bin", threads=1)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:
        for pause, speech in zip(pauses, speeches, strict=True):
            print(json.dumps(pause | {"text": whisper.transcribe(speech) or "uh"}), file=file)
        file.flush()
        command = [PLUGIN.with_name("llama-node"), "--plugin", PLUGIN, "turns", model, file.name]
        output = subprocess.check_output([*map(str, command), "--each"], text=True)
    return [json.loads(line) for line in output.splitlines()]


def print_row(name: str, pauses: list[Pause], scores: list[float], waits: list[float]) -> None:
    ends = np.array([pause["end"] for pause in pauses])
    lengths = np.array([pause.get("pause_ms", 0) for pause in pauses])
    score, wait = np.array(scores), np.array(waits)
    area = np.mean(np.sign(score[ends, None] - score[~ends])) / 2 + 0.5
    cut_off = np.mean(lengths[~ends] > wait[~ends])
    times = f"{np.median(wait[ends]):.0f} ms | {np.mean(wait[ends]):.0f} ms"
    print(f"| {name} | {area:.2f} | {cut_off:.1%} | {times} |")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-turns.sh", description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--model", default=str(CACHE / "models/smollm2-360m.gguf"))
    options = parser.parse_args()
    lines = [json.loads(line) for line in options.file.read_bytes().splitlines() if line.strip()]
    pauses = [line for line in lines if "end" in line]
    pauses = random.Random(0).sample(pauses, min(options.count, len(pauses)))
    speeches = [np.concatenate([it, silence(0.2)]) for it in synthesised(*map(spoken, pauses))]

    theirs, ours = smart_turn(speeches), node(options.model, pauses, speeches)
    print("| | Area under the curve | Cut off | Median wait | Mean wait |\n|---|--:|--:|--:|--:|")
    print_row(
        "The node", pauses, [it["probability"] for it in ours], [it["wait_ms"] for it in ours]
    )
    print_row("Smart Turn", pauses, theirs, [PIPECAT_WAITS_MS[it > 0.5] for it in theirs])
    print_row("A timer", pauses, [0.5] * len(pauses), [700.0] * len(pauses))


if __name__ == "__main__":
    main()
