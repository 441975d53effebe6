"""The voice demo's pipeline, with its real detector, recogniser and synthesiser."""

import re

import numpy as np

from harness import literal, run_python
from pipeline import CACHE, read_manifest
from sound import PLAYBACK_RATE, Line, read_wav, write_wav
from speech_nodes import RATE, Whisper
from voice import TOOLS, say, synthesised, until
from voice_agent import VoiceAgent


def words(text):
    return re.sub(r"[^a-z ]", "", text.lower()).split()


def test_a_spoken_question_gets_a_spoken_answer_and_is_one_turn(tmp_path):
    question, reply = tmp_path / "question.wav", tmp_path / "reply.wav"
    write_wav(question, *synthesised("What is the capital of France?"), RATE)
    output = run_python("voice.py", "--input", question, "--output", reply)

    history = output.partition("The history:")[2]
    (asked,) = re.findall(r"user: (.*)", history)
    assert "capital" in words(asked)
    assert re.search(r"first audio \d+ ms: final text \d+, first clause \d+, synthesis \d+", output)
    whisper = Whisper(CACHE / "speech/whisper-tiny.bin", threads=1)
    assert "paris" in words(whisper.transcribe(np.trim_zeros(read_wav(reply)))), output


async def test_speech_interrupts_the_reply_and_history_keeps_what_was_played():
    story = "The keeper climbed the stairs and lit the great lamp. "
    manifest = read_manifest("voice")
    (llm,) = (node["params"] for node in manifest["nodes"] if node["id"] == "llm")
    llm |= {"grammar": literal(story * 5)}
    request, interruption = synthesised("Tell me a story.", "Please stop talking now.")
    async with VoiceAgent(manifest, TOOLS) as agent:
        line = Line()
        agent.start(agent.listen(line.chunks()))
        await say(agent, line, request)
        await until(lambda: agent.player.is_playing)
        # The test is the loudspeaker, so playback stands still wherever it is.
        played = []
        while len(agent.player.heard().split()) < 4:
            played.append(agent.player.next_block())
        await say(agent, line, interruption)
        await until(lambda: agent.turns[-1].first_audio and len(agent.turns) == 2)
        messages = (await agent.ask("history"))["messages"]

    assert len(np.concatenate(played)) > PLAYBACK_RATE / 2
    assert [message["role"] for message in messages] == ["user", "assistant"] * 2
    assert messages[1]["content"] == "The keeper climbed the"
    assert "stop" in words(messages[2]["content"])


def test_the_scripted_call_shows_a_tool_call_and_a_barge_in():
    output = run_python("voice.py")
    assert re.search(r"\[get_weather\(.*\) -> .*degrees\]", output), output
    assert re.search(r'\[interrupted; heard "\w', output), output
