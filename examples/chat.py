"""Chats with a model through the host. Ctrl-C interrupts a reply, and Ctrl-D leaves."""

import argparse
import asyncio
import sys

from pipeline import Pipeline, is_kind, is_spoken, read_manifest


async def print_reply(pipeline: Pipeline, text: str) -> None:
    await pipeline.send(text)
    async for frame in pipeline.turn():
        if is_spoken(frame):
            print(frame, end="", flush=True)
        elif is_kind(frame, "error"):
            print(f"error: {frame['message']}", file=sys.stderr)
        elif is_kind(frame, "turn_end"):
            print(
                f"\n[first text after {frame['ttft_ms']:.0f} ms, "
                f"{frame['tokens_per_second']:.0f} tokens a second]"
            )


async def interrupt(pipeline: Pipeline) -> None:
    await pipeline.barge_in("llm")
    print("\n[interrupted]")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--model", help="a GGUF file or a hub reference, in place of the manifest's"
    )
    parser.add_argument("--say", metavar="TEXT", help="the first turn")
    options = parser.parse_args()
    pipeline = Pipeline(read_manifest("chat", options.model))

    with asyncio.Runner() as runner:
        try:
            runner.run(pipeline.open())
        except RuntimeError as error:
            sys.exit(f"error: {error}")
        print("Ctrl-C interrupts a reply, and Ctrl-D leaves.")
        opening = [options.say] if options.say else []
        while True:
            try:
                print("\n> ", *opening, sep="", end="\n" if opening else "", flush=True)
                text = opening.pop() if opening else input().strip()
            except (EOFError, KeyboardInterrupt):
                break
            try:
                if text:
                    runner.run(print_reply(pipeline, text))
            except KeyboardInterrupt:
                runner.run(interrupt(pipeline))
        print()
        runner.run(pipeline.close())


if __name__ == "__main__":
    main()
