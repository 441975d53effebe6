"""The voice demo's pipeline, with its real detector, recogniser and synthesiser."""

import asyncio
import re

import numpy as np

from caller import Caller, synthesised, until
from harness import literal, run_python
from pipeline import CACHE, read_manifest
from sound import PLAYBACK_RATE, read_wav, write_wav
from speech_nodes import RATE, Whisper
from voice_agent import VoiceAgent
from voice_log import CallLog


def words(text):
    return re.sub(r"[^a-z ]", "", text.lower()).split()


def test_a_spoken_question_gets_a_spoken_answer_and_is_one_turn(tmp_path):
    question, reply = tmp_path / "question.wav", tmp_path / "reply.wav"
    write_wav(question, *synthesised("What is the capital of France?"), RATE)
    output = run_python("voice.py", "--input", question, "--output", reply)

    history = output.partition("The history:")[2]
    (asked,) = re.findall(r"user: (.*)", history)
    assert "capital" in words(asked)
    assert re.search(r"first audio \d+ ms: final text \d+, end of turn \d+, first clause", output)
    whisper = Whisper(CACHE / "speech/whisper-tiny.bin", threads=1)
    assert "paris" in words(whisper.transcribe(np.trim_zeros(read_wav(reply)))), output


async def test_speech_interrupts_the_reply_and_history_keeps_what_was_played():
    story = "The keeper climbed the stairs and lit the great lamp. "
    manifest = read_manifest("voice")
    (llm,) = (node["params"] for node in manifest["nodes"] if node["id"] == "llm")
    llm |= {"grammar": literal(story * 5), "turn_taking": True}
    request, interruption = synthesised("Tell me a story.", "Please stop talking now.")
    async with VoiceAgent(manifest, {}).running() as agent:
        log = CallLog(agent)
        await log.start()
        caller = Caller(agent, log)
        caller.connect()
        await caller.ask(request)
        # The test is the loudspeaker, so playback stands still wherever it is.
        played = []
        while len(agent.player.heard().split()) < 4:
            await until(lambda: agent.player.is_playing)
            played.append(agent.player.next_block())
        await caller.ask(interruption)
        while len(messages := (await log.ask("history"))["messages"]) < 4:
            await asyncio.sleep(0.05)

    assert len(np.concatenate(played)) > PLAYBACK_RATE / 2
    assert [message["role"] for message in messages] == ["user", "assistant"] * 2
    assert messages[1]["content"] == "The keeper climbed the"
    assert "stop" in words(messages[2]["content"])


def test_the_scripted_call_takes_turns_as_a_person_does():
    output = run_python("voice.py")
    history = output.partition("The history:")[2]
    assert re.search(r"Hello.*Let me check. get_weather.*degrees", history, re.DOTALL), output
    assert history.count("get_weather") == 1, output
    answer = words(history.rpartition("assistant:")[2].partition("\n")[0])
    assert "tokyo" in answer and not {"correct", "toolcall"} & set(answer), output
    asked = [set(words(text)) for text in re.findall(r"user: (.*)", history)]
    assert {"capital", "germany"} <= asked[0], output
    assert any("france" in message for message in asked)
    assert not any("okay" in message for message in asked), output
    after_cough = output.partition("[the caller: a cough]")[2]
    assert re.findall(r'\[interrupted; heard "\w', after_cough), output
