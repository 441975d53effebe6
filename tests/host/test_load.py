"""What a hang-up costs the others, and what an operator reads, in the real host."""

import asyncio
import re
import subprocess
import sys

from prometheus_client.parser import text_string_to_metric_families

from harness import ENDLESS, GENERATION, ask, exchange, hang_up, single
from pipeline import EXAMPLES

ONE_SLOT = ENDLESS | {"backend": {"parallel": 1}}


async def test_a_caller_who_hung_up_delays_nobody():
    async with single(GENERATION, "tiny-llama", **ONE_SLOT) as live:
        gone = single(GENERATION, "tiny-llama", **ONE_SLOT | {"max_tokens": 3000})
        await gone.open()
        for _ in range(3):
            await gone.send("Tell me everything.")
        await gone.receive()
        await hang_up(gone)
        await ask(live, {"prompt": "Hello", "max_tokens": 5})
        stats = await exchange(live, {"command": "stats"})
        assert stats["requests"] < 4 and stats["preemptions"] > 0
        while (await exchange(live, {"command": "stats"}))["requests"] < 4:
            await asyncio.sleep(0.1)


async def test_the_examples_client_stops_its_reply_when_it_closes():
    params = ONE_SLOT | {"speech_rate": 0, "context_size": 32001}
    async with single(GENERATION, "tiny-llama", **params) as live:
        async with single(GENERATION, "tiny-llama", **params) as gone:
            await gone.send("Tell me everything.")
            await gone.receive()
        await ask(live, {"prompt": "Hello", "max_tokens": 5})
        stats = await exchange(live, {"command": "stats"})
        assert stats["completion_tokens"] < ENDLESS["max_tokens"]


async def test_prometheus_reads_the_same_figures():
    async with single(GENERATION, "tiny-llama", context_size=333) as llm:
        await ask(llm, "Hello")
        await ask(llm, {"prompt": 5})
        stats = await exchange(llm, {"command": "stats", "format": "prometheus"})
    families = text_string_to_metric_families(stats["text"])
    samples = {s.name.removeprefix("llama_cpp_"): s for f in families for s in f.samples}
    for key in ["requests", "prompt_tokens", "completion_tokens", "ran_dry"]:
        assert samples[f"{key}_total"].value == stats[key]
    assert samples["requests_waiting"].value == 0
    assert samples["errors_total"].labels["code"] == "invalid_input"
    seconds = samples["time_to_first_token_seconds_sum"].value
    assert round(1000 * seconds, 3) == round(stats["ttft_ms"]["max"], 3)


async def test_two_engines_on_one_model_have_series_of_their_own():
    first, second = (single(GENERATION, "tiny-llama", context_size=size) for size in (333, 334))
    async with first, second:
        command = {"command": "stats", "format": "prometheus"}
        texts = [(await exchange(it, command))["text"] for it in (first, second)]
    labels = [next(text_string_to_metric_families(it)).samples[0].labels for it in texts]
    assert labels[0] != labels[1]


PROGRAM = """
import asyncio
from harness import GENERATION, ask, chain, node

async def main():
    tools = [{"name": f"tool_{n}", "description": "Does a thing."} for n in range(50)]
    async with chain(node(GENERATION, "tiny-llama", "crowded", tools=tools, context_size=500)):
        pass
    async with chain(node(GENERATION, "tiny-llama", misspelt=1)) as llm:
        await ask(llm, {"prompt": "My secret", "request_id": "r-1"})
        await ask(llm, {"prompt": ["My secret"], "request_id": "r-2"})

asyncio.run(main())
"""


def test_each_log_line_names_its_node_and_conversation_and_quotes_no_user(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{EXAMPLES}:{EXAMPLES.parent / 'tests/host'}")
    monkeypatch.setenv("RUST_LOG", "off")
    monkeypatch.delenv("LLAMA_CPP_LOG", raising=False)
    log = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True
    ).stderr
    lines = [line for line in log.splitlines() if re.search(" (INFO|WARN|ERROR) ", line)]
    assert all(re.search(f"{GENERATION} conversation=[12]", line) for line in lines), log
    for pattern in [
        r'conversation=1 node="crowded".*no turn will fit.*the active tools \(50',
        r"conversation=2.*unknown key `misspelt`",
        r'conversation=2 node="llm".*request_id="r-1".*the turn waited',
        r'conversation=2 node="llm".*request_id="r-2".*invalid_input',
    ]:
        assert re.search(pattern, log), log
    assert "secret" not in log
