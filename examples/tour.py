"""Runs the manifests that need only GPT-2 and MiniLM. `scripts/demo.sh --tour` sets them up."""

import asyncio
import math
import textwrap
from itertools import zip_longest

from pipeline import Pipeline, is_kind, is_spoken, read_manifest

COLUMN_WIDTH = 30


def heading(title: str, manifest: str) -> Pipeline:
    print(f"\n--- {title} (examples/{manifest}.json) ---\n")
    return Pipeline(read_manifest(manifest))


def completion(prompt: str) -> dict[str, object]:
    """GPT-2 is no chat model, so it gets plain text to continue."""
    return {"prompt": prompt, "raw": True}


async def stream_text() -> None:
    prompt = "The old lighthouse keeper opened the door and"
    async with heading("Streamed text", "generate") as pipeline:
        await pipeline.send(completion(prompt))
        print(prompt, end="")
        async for frame in pipeline.turn():
            if is_spoken(frame):
                print(frame, end="", flush=True)
            elif is_kind(frame, "turn_end"):
                print(
                    f"\n\n{frame['completion_tokens']} tokens; the first after "
                    f"{frame['ttft_ms']:.0f} ms, then {frame['tokens_per_second']:.0f} a second"
                )


async def rank_by_similarity() -> None:
    question = "How do I get my money back?"
    answers = [
        "Our shop opens at nine on weekdays.",
        "Refunds reach your account within five days.",
        "The kettle switches off when the water boils.",
        "You can pay by card or in cash.",
    ]
    async with heading("Similarity ranking", "embed") as pipeline:
        await pipeline.send({"texts": [question, *answers]})
        vectors = await pipeline.receive()
    print(question)
    for cosine, answer in sorted(zip(vectors[1:] @ vectors[0], answers, strict=True), reverse=True):
        print(f"  {cosine:5.2f}  {answer}")


async def tap_hidden_states() -> None:
    prompt = "The capital of France is"
    async with heading("Hidden states, in order with the text", "taps") as pipeline:
        await pipeline.send(completion(prompt))
        text = prompt
        async for frame in pipeline.turn():
            if is_spoken(frame):
                text += frame
            elif is_kind(frame, "tensor"):
                if text:
                    print(repr(text))
                    text = ""
                tap, values = frame["metadata"], frame["values"]
                print(
                    f"    {tap['phase']:8}  layer {tap['layer']:2}  "
                    f"{len(values)} values  norm {math.hypot(*values):5.1f}"
                )
        if text:
            print(repr(text))


async def steer_tone() -> None:
    prompt = "I went to the new restaurant last night, and"
    columns = []
    async with heading("One prompt with and without steering", "steer") as pipeline:
        for title, coefficient in (("cheerful -1", -1), ("not steered", 0), ("cheerful +1", 1)):
            await pipeline.send({"coefficients": {"cheerful": coefficient}})
            await pipeline.send(completion(prompt))
            reply = " ".join((await pipeline.spoken_text()).split())
            columns.append([title, "-" * COLUMN_WIDTH, *textwrap.wrap(reply, COLUMN_WIDTH)])
    print(f"{prompt} ...\n")
    for row in zip_longest(*columns, fillvalue=""):
        print("   ".join(cell.ljust(COLUMN_WIDTH) for cell in row).rstrip())


async def steer_from_activations() -> None:
    prompt = "My favourite thing to talk about is"
    examples = {
        "label": "sea",
        "positive": ["We sailed across the ocean", "I watched the waves", "They live by the sea"],
        "negative": ["We walked across the room", "I watched the news", "They live by the office"],
    }
    async with heading("A vector made in the pipeline", "activation-to-steering") as pipeline:
        await pipeline.send(examples)
        print(f"The steering node answers {await pipeline.receive()}\n\n{prompt} ...")
        for coefficient in (0, 1):
            await pipeline.publish("llm.in", {"coefficients": {"sea": coefficient}})
            await pipeline.publish("llm.in", completion(prompt))
            print(f"  sea {coefficient}: {' '.join((await pipeline.spoken_text()).split())}")


async def main() -> None:
    await stream_text()
    await rank_by_similarity()
    await tap_hidden_states()
    await steer_tone()
    await steer_from_activations()
    print("\nTo chat with a model of your own: scripts/demo.sh --model FILE")


if __name__ == "__main__":
    asyncio.run(main())
