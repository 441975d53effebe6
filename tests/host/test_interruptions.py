from pathlib import Path

import pytest

from harness import ENDLESS, GENERATION, Reply, ask, history, run_python, single
from pipeline import EXAMPLES, TEXT_END

SHORT_TURN = {"prompt": "Next", "max_tokens": 8}


async def test_barge_in_stops_the_reply_and_history_keeps_what_was_emitted():
    async with single(GENERATION, "tiny-llama", **ENDLESS) as llm:
        await llm.send("Talk")
        frames = [await llm.receive() for _ in range(5)]
        frames += await llm.barge_in("llm")
        user, assistant = await history(llm)
        assert len((await ask(llm, SHORT_TURN)).text) == 8
    assert TEXT_END not in frames
    assert user["content"] == "Talk"
    # The host may drop frames that it had accepted from the node.
    assert assistant["content"].startswith(Reply(frames).text)
    assert len(assistant["content"]) < ENDLESS["max_tokens"]


async def test_heard_trims_an_interrupted_reply():
    async with single(GENERATION, "tiny-llama", **ENDLESS) as llm:
        await llm.send("Talk")
        played = "".join([await llm.receive() for _ in range(6)]).rstrip()
        await llm.barge_in("llm")
        await llm.publish("llm.in.heard", played)
        assert (await history(llm))[-1]["content"] == played


async def test_barge_in_with_no_reply_in_progress_changes_nothing():
    async with single(GENERATION, "tiny-llama") as llm:
        reply = await ask(llm, "Hi")
        assert await llm.barge_in("llm") == []
        assert (await history(llm))[-1]["content"] == reply.text


async def test_closing_a_session_mid_turn_leaves_the_others_running():
    async with single(GENERATION, "tiny-llama") as staying:
        for _ in range(3):
            # The host lets the call of a closed session run to its end.
            async with single(GENERATION, "tiny-llama", max_tokens=300) as leaving:
                await leaving.send("Talk")
                await leaving.receive()
            assert len((await ask(staying, SHORT_TURN)).text) == 8


@pytest.mark.parametrize("model_name", ["tiny-llama", "smollm2-q4_0"])
def test_the_process_exits_cleanly_mid_turn(model_name):
    script = f"""
import asyncio, sys
sys.path.append({str(EXAMPLES)!r})
from harness import GENERATION, single

async def main():
    global llm
    llm = single(GENERATION, {model_name!r}, max_tokens=4000, ignore_eos=True)
    await llm.open()
    await llm.send("Talk")
    await llm.receive()
    print("mid-turn")

asyncio.run(main())
"""
    assert "mid-turn" in run_python("-c", script, cwd=Path(__file__).parent)
