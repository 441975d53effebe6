"""Counts a model's right tool calls in the real host, against its makers' own prompt."""

import argparse
import asyncio
import json
import re
import sys
from collections import Counter
from dataclasses import dataclass, field

from assets.hub import SMOLLM2_CARD_SHA256, SMOLLM2_LARGE, fetch
from pipeline import CACHE, TEXT_END, Pipeline, is_kind, is_spoken, read_manifest
from tool_cases import SETS, Call, Case, Json, cases

GREEDY = {"temperature": 0, "repeat_penalty": 1, "max_tokens": 300, "logprobs": True}
MARKUP = re.compile(r'</?tool|"arguments"')
RESULT = '{"status": "done", "result": 42}'


@dataclass
class Reply:
    written: str = ""
    spoken: str = ""
    calls: list[Call] = field(default_factory=list)


async def ask(llm: Pipeline, request: Json) -> Reply:
    await llm.send(request | GREEDY)
    reply = Reply()
    while (frame := await llm.receive()) != TEXT_END:
        if is_spoken(frame):
            reply.spoken += frame
        elif is_kind(frame, "logprobs"):
            reply.written += frame["content"][0]["token"]
        elif is_kind(frame, "tool_call"):
            reply.calls.append((frame["tool"], frame["args"]))
    return reply


def makers_prompt() -> str:
    card = fetch(SMOLLM2_LARGE.repository, "README.md", SMOLLM2_CARD_SHA256).read_text()
    return card.partition('system_prompt = Template("""')[2].partition('"""')[0]


async def ask_as_makers(llm: Pipeline, case: Case, prompt: str) -> Reply:
    """With no grammar, and read as their card reads it."""
    system = {"role": "system", "content": prompt.replace("{{ tools }}", json.dumps(case.tools))}
    asked = [message for message in case.messages if message["role"] != "system"]
    reply = await ask(llm, {"messages": [system, *asked]})
    try:
        listed = json.loads(reply.written.partition("<tool_call>")[2].partition("</tool_call>")[0])
        reply.calls = [(call["name"], call["arguments"]) for call in listed]
    except (ValueError, KeyError, TypeError):
        reply.calls = []
    return reply


def with_results(case: Case, calls: list[Call]) -> list[Json]:
    made = [
        {"id": str(number), "function": {"name": name, "arguments": json.dumps(arguments)}}
        for number, (name, arguments) in enumerate(calls)
    ]
    results = [{"role": "tool", "tool_call_id": call["id"], "content": RESULT} for call in made]
    return [*case.messages, {"role": "assistant", "tool_calls": made}, *results]


async def judge(llm: Pipeline, case: Case) -> Counter[str]:
    # As text, the tools keep the order of their keys on their way through the host.
    tools = json.dumps(case.tools)
    replies = [first := await ask(llm, {"messages": case.messages, "tools": tools})]
    counts = Counter(ours=int(case.is_right(first.calls)))
    if first.calls and counts["ours"]:
        replies.append(
            await ask(llm, {"messages": with_results(case, first.calls), "tools": tools})
        )
        counts.update(results=1, repeats=int(any(it in first.calls for it in replies[1].calls)))
    counts["markup"] = sum(bool(MARKUP.search(it.spoken)) for it in replies)
    counts["silent"] = sum(not (it.calls or it.spoken.strip()) for it in replies)
    if not counts["ours"] or counts["repeats"] or counts["markup"] or counts["silent"]:
        print(case.messages[-1]["content"], [it.written for it in replies], file=sys.stderr)
    return counts


async def measure(options: argparse.Namespace) -> None:
    prompt, total = makers_prompt(), Counter[str]()
    manifest = read_manifest("generate", options.model)
    manifest["nodes"][0]["params"] = {"model_path": options.model}
    print("| Right choices | Of | Plugin | The makers' prompt |\n|---|--:|--:|--:|")
    async with Pipeline(manifest) as llm:
        for name in options.sets:
            chosen, counts = cases(name, not options.tuning, options.count), Counter[str]()
            for case in chosen:
                counts.update(await judge(llm, case))
            for case in [] if options.alone else chosen:
                counts["theirs"] += case.is_right((await ask_as_makers(llm, case, prompt)).calls)
            theirs = "" if options.alone else counts["theirs"]
            print(f"| {name} | {len(chosen)} | {counts['ours']} | {theirs} |", flush=True)
            total.update(counts)
    print(f"\nCalls repeated after their result: {total['repeats']} of {total['results']}.")
    print(f"Replies that spoke markup: {total['markup']}. Empty replies: {total['silent']}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-tools.sh", description=__doc__)
    parser.add_argument("--model", default=str(CACHE / "models/smollm2-1.7b.gguf"))
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--count", type=int, default=20, help="the most requests of each set")
    parser.add_argument("--tuning", action="store_true", help="use the half that is not held out")
    parser.add_argument("--alone", action="store_true", help="leave out the makers' prompt")
    asyncio.run(measure(parser.parse_args()))


if __name__ == "__main__":
    main()
