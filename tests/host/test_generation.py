import asyncio

import gguf
import numpy as np
import pytest

from harness import (
    EXACT,
    GENERATION,
    ask,
    chain,
    history,
    literal,
    model,
    node,
    read_reply,
    reference,
    single,
)
from pipeline import is_spoken


async def test_greedy_text_is_streamed_and_equals_the_reference():
    expected = reference("gpt2")["greedy"]
    async with single(GENERATION, "gpt2", context_size=256, max_tokens=12) as llm:
        await llm.send({"prompt": expected["text"], "raw": True})
        reply = await read_reply(llm)
    assert reply.text == expected["reply"]
    assert len(list(filter(is_spoken, reply.frames))) > 1
    stats = reply.one("turn_end")
    assert (stats["finish_reason"], stats["completion_tokens"]) == ("length", 12)


async def test_logprobs_are_those_of_the_references_last_state():
    expected = reference("gpt2")["final"]
    tensors = {it.name: it.data for it in gguf.GGUFReader(model("gpt2")).tensors}
    logits = tensors["token_embd.weight"].astype(np.float64) @ expected["last_token"]
    logprobs = np.sort(logits - np.logaddexp.reduce(logits))[::-1]
    # Samplers change what is picked, and no value.
    request = {"top_logprobs": 20, "logprobs": True, "repeat_penalty": 2, "logit_bias": {"257": 50}}
    async with single(GENERATION, "gpt2", context_size=256, max_tokens=1, **EXACT) as llm:
        await llm.send({"prompt": expected["text"], "raw": True, **request})
        (entry,) = (await read_reply(llm)).one("logprobs")["content"]
    assert (entry["token"], entry["bytes"]) == (" a", list(b" a"))
    assert entry["logprob"] == pytest.approx(logprobs[0], abs=0.01)
    assert [it["logprob"] for it in entry["top_logprobs"]] == pytest.approx(logprobs[:20], abs=0.01)


async def test_a_chat_model_remembers_and_decodes_only_the_new_turn():
    async with single(GENERATION, "smollm2-q4_1") as llm:
        first = await ask(llm, "My name is Ingrid. Say hello.")
        second = await ask(llm, "What is my name?")
        roles = [message["role"] for message in await history(llm)]
    assert "Ingrid" in second.text
    assert roles == ["user", "assistant"] * 2
    assert second.one("turn_end")["cached_tokens"] >= first.one("turn_end")["prompt_tokens"]


async def test_characters_split_over_tokens_arrive_whole():
    text = "héllo 世界 😀"
    async with single(GENERATION, "tiny-llama", grammar=literal(text)) as llm:
        assert (await ask(llm, "Hi")).text == text


async def test_an_aux_port_frame_is_a_command_and_never_a_prompt():
    async with single(GENERATION, "tiny-llama") as llm:
        await ask(llm, "Hi")
        await llm.publish("llm.in.system_prompt", "Talk like a pirate.")
        await llm.publish("llm.in.reset", {})
        await llm.publish("llm.in.render", {"prompt": "Ahoy"})
        rendered = await llm.receive()
    assert rendered["prompt"] == (
        "<|im_start|>system\nTalk like a pirate.<|im_end|>\n"
        "<|im_start|>user\nAhoy<|im_end|>\n<|im_start|>assistant\n"
    )


async def test_bad_input_gets_an_error_frame_and_never_blocks_the_node():
    async with single(GENERATION, "tiny-llama") as llm:
        # The host blocks a node that returns five errors in a row.
        for _ in range(7):
            assert (await ask(llm, {"prompt": 5})).one("error")["message"]
        assert len((await ask(llm, "Hi")).text) == 32


async def test_a_reader_that_stalls_loses_nothing_and_holds_up_nobody():
    async with (
        single(GENERATION, "tiny-llama", max_tokens=600) as stalled,
        single(GENERATION, "tiny-llama") as other,
    ):
        await stalled.send("Hi")
        await asyncio.sleep(0.5)
        assert len((await ask(other, "Hello")).text) == 32
        assert len((await read_reply(stalled)).text) == 600


@pytest.mark.parametrize("model_name", ["tiny-llama", "tiny-hybrid"])
async def test_two_conversations_at_once_say_what_each_says_alone(model_name):
    async def converse(name):
        async with single(GENERATION, model_name, max_tokens=40, **EXACT) as llm:
            return [(await ask(llm, f"{name}, turn {turn}")).text for turn in range(3)]

    together = await asyncio.gather(converse("Ada"), converse("Bo"))
    assert together == [await converse("Ada"), await converse("Bo")]
    assert together[0] != together[1]


async def test_the_hosts_text_collector_gets_whole_sentences():
    said = "The tide is coming in. Shall we go back now? Yes, before dark!"
    llm = node(GENERATION, "tiny-llama", grammar=literal(said), max_tokens=99, emit_stats=False)
    async with chain(llm, {"id": "sentences", "node_type": "TextCollectorNode"}) as pipeline:
        for _ in range(2):
            await pipeline.send("Hi")
            sentences = [frame.strip() for frame in (await read_reply(pipeline)).frames]
            assert sentences == [
                "The tide is coming in.",
                "Shall we go back now?",
                "Yes, before dark!",
            ]
