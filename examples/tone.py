"""Continues one prompt in five tones, with the vector that steer.json makes from its examples."""

import argparse
import asyncio

from pipeline import Pipeline, is_kind, is_spoken, read_manifest

LABEL = "cheerful"


async def continue_text(pipeline: Pipeline, prompt: str, coefficient: float) -> str:
    """The coefficient changes from turn to turn, and nothing is loaded again."""
    await pipeline.send({"coefficients": {LABEL: coefficient}, "prompt": prompt, "raw": True})
    frames = [frame async for frame in pipeline.turn()]
    for frame in frames:
        if is_kind(frame, "error"):
            raise SystemExit(f"error: {frame['message']}")
    return "".join(filter(is_spoken, frames))


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prompt", nargs="?", default="The hotel room was")
    prompt = parser.parse_args().prompt
    async with Pipeline(read_manifest("steer")) as pipeline:
        for coefficient in (-1, -0.5, 0, 0.5, 1):
            text = prompt + await continue_text(pipeline, prompt, coefficient)
            print(f"{coefficient:+.1f}  {' '.join(text.split())}")


if __name__ == "__main__":
    asyncio.run(main())
