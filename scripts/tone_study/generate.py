"""Continues every prompt at each layer and coefficient, in the real host. See measure-tone.sh."""

import asyncio
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline import Pipeline, read_manifest
from tone import continue_text

PROMPTS = Path(__file__).with_name("prompts.txt").read_text(encoding="utf-8").splitlines()
LAYERS = (1, 6, 10)
COEFFICIENTS = (-1.0, -0.5, -0.25, 0.25, 0.5, 1.0)
REPLY_TOKENS = 20
CONVERSATIONS = 8


async def converse(layer: int, work: Iterator[tuple[float, str]]) -> list[dict[str, Any]]:
    manifest = read_manifest("steer")
    manifest["nodes"][0]["params"] |= {
        "layer": layer,
        "layer_norm_value": "auto",
        "max_tokens": REPLY_TOKENS,
        "context_size": 256,
    }
    async with Pipeline(manifest) as pipeline:
        return [
            {
                "layer": layer if coefficient else None,
                "coefficient": coefficient,
                "prompt": prompt,
                "reply": await continue_text(pipeline, prompt, coefficient),
            }
            for coefficient, prompt in work
        ]


async def main() -> None:
    samples = []
    for layer in LAYERS:
        print(f"layer {layer}", file=sys.stderr)
        # Coefficient 0 is the same on every layer.
        coefficients = (0.0, *COEFFICIENTS) if layer == LAYERS[0] else COEFFICIENTS
        work = ((coefficient, prompt) for coefficient in coefficients for prompt in PROMPTS)
        for part in await asyncio.gather(*(converse(layer, work) for _ in range(CONVERSATIONS))):
            samples += part
    Path(sys.argv[1]).write_text(json.dumps(samples, indent=1), encoding="utf-8")


if __name__ == "__main__":
    asyncio.run(main())
