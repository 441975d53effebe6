"""A voice agent in the real host. With no options, a synthesised caller talks to it."""

import argparse
import asyncio
import contextlib
import sys
from collections.abc import Callable
from pathlib import Path

from piper import SynthesisConfig

from pipeline import CACHE, read_manifest
from sound import Line, microphone, read_wav, resampled
from speech_nodes import RATE, Piper, Samples
from tool_loop import get_weather
from voice_agent import VoiceAgent

TOOLS = {"get_weather": get_weather}
WORDS_BEFORE_BARGE_IN = 6
CALLER_STYLE = SynthesisConfig(noise_scale=0, noise_w_scale=0)
"""With no noise, the caller sounds the same in every run."""


def synthesised(*texts: str) -> list[Samples]:
    piper = Piper(CACHE / "speech/john.onnx")
    return [resampled(piper.speak(text, CALLER_STYLE), piper.rate, RATE) for text in texts]


async def until(is_done: Callable[[], object]) -> None:
    while not is_done():
        await asyncio.sleep(0.02)


async def say(agent: VoiceAgent, line: Line, speech: Samples) -> None:
    """Returns once the agent has the final text."""
    await line.say(speech)
    await line.say(speech[: RATE // 2] * 0)
    await until(lambda: not agent.is_user_speaking)


async def scripted_call(agent: VoiceAgent, line: Line) -> None:
    weather, story, interruption = synthesised(
        "What is the weather in Tokyo?",
        "Tell me a story about a lighthouse.",
        "Sorry, what is the capital of France?",
    )
    agent.start(agent.listen(line.chunks()))
    await say(agent, line, weather)
    await until(lambda: agent.is_idle)
    await say(agent, line, story)
    await until(lambda: agent.is_idle or len(agent.player.heard().split()) >= WORDS_BEFORE_BARGE_IN)
    await say(agent, line, interruption)


async def main(options: argparse.Namespace) -> None:
    recording = read_wav(options.input) if options.input else None
    async with VoiceAgent(read_manifest("voice", options.model), TOOLS) as agent:
        output = options.output or (None if options.microphone else CACHE / "voice-reply.wav")
        agent.start(agent.player.to_file(output) if output else agent.player.to_speakers())
        if options.microphone:
            print("Speak, and wear headphones: nothing cancels the echo. Ctrl-C leaves.")
            await agent.listen(microphone())
        line = Line()
        if recording is None:
            await scripted_call(agent, line)
        else:
            agent.start(agent.listen(line.chunks()))
            await say(agent, line, recording)
        await until(lambda: agent.is_idle)

        print("\nThe history:")
        for message in (await agent.ask("history"))["messages"]:
            calls = [call["function"]["name"] + "(…)" for call in message.get("tool_calls", [])]
            print(f"  {message['role']}:", *filter(None, [message["content"], *calls]))
    print(f"\nThe agent's side of the call is in {output}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="a GGUF file or a hub reference")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--input", type=Path, metavar="WAV", help="what the user says")
    source.add_argument("--microphone", action="store_true", help="talk to it yourself")
    parser.add_argument("--output", type=Path, metavar="WAV", help="where its speech goes")
    try:
        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(main(parser.parse_args()))
    except (OSError, RuntimeError, ValueError) as error:
        sys.exit(f"error: {error}")
