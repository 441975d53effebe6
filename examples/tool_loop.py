"""The model asks for the weather, this script answers, and the model reports it."""

import argparse
import asyncio
import json
import sys

from pipeline import Pipeline, is_kind, is_spoken, read_manifest

QUESTION = "What is the weather in Oslo?"
MADE_UP_WEATHER = {
    "Lisbon": "sunny, 24 degrees",
    "Oslo": "snow, -3 degrees",
    "Tokyo": "rain, 17 degrees",
}
MAX_ROUNDS = 4


def get_weather(city: str = "", **_: object) -> str:
    return MADE_UP_WEATHER.get(city, "unknown city")


async def run_turn(pipeline: Pipeline) -> bool:
    """Prints one turn and answers its calls. The last result starts the model's next turn."""
    calls = []
    async for frame in pipeline.turn():
        if is_spoken(frame):
            print(frame, end="", flush=True)
        elif is_kind(frame, "tool_call"):
            calls.append(frame)
        elif is_kind(frame, "error"):
            print(f"error: {frame['message']}", file=sys.stderr)
    for call in calls:
        weather = get_weather(**call["args"])
        print(f"[{call['tool']}({json.dumps(call['args'])}) -> {weather}]")
        await pipeline.publish("llm.in.tool_result", {"id": call["id"], "content": weather})
    return bool(calls)


async def main(model: str | None) -> None:
    async with Pipeline(read_manifest("tool-loop", model)) as pipeline:
        print(f"> {QUESTION}")
        # Left to choose, a very small model would make the weather up.
        await pipeline.send({"prompt": QUESTION, "tool_choice": "required"})
        for _ in range(MAX_ROUNDS):
            if not await run_turn(pipeline):
                break
        print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--model", help="a GGUF file or a hub reference, in place of the manifest's"
    )
    asyncio.run(main(parser.parse_args().model))
