"""A voice agent in the real host. With no options, a synthesised caller talks to it."""

import argparse
import asyncio
import contextlib
import json
import sys
import time
from pathlib import Path

from caller import Caller, silence, until
from pipeline import CACHE, read_manifest
from sound import microphone, read_wav
from tool_loop import get_weather
from voice_agent import VoiceAgent
from voice_log import CallLog


def get_weather_slowly(city: str) -> str:
    time.sleep(2)
    return json.dumps({"city": city, "weather": get_weather(city)})


TOOLS = {"get_weather": get_weather_slowly}
LONGEST_WAIT_SECONDS = 2


async def main(options: argparse.Namespace) -> None:
    recording = read_wav(options.input) if options.input else None
    async with VoiceAgent(read_manifest("voice", options.model), TOOLS).running() as agent:
        log = CallLog(agent)
        await log.start()
        output = options.output or (None if options.microphone else CACHE / "voice-reply.wav")
        agent.start(agent.player.to_file(output) if output else agent.player.to_speakers())
        if options.microphone:
            print("Speak, and wear headphones: nothing cancels the echo. Ctrl-C leaves.")
            await agent.listen(microphone())
        caller = Caller(agent, log)
        if recording is None:
            await caller.scripted_call()
        else:
            caller.connect()
            await until(lambda: agent.is_speaking)
            await caller.hear_out()
            await caller.make_sound(recording)
            await caller.make_sound(silence(LONGEST_WAIT_SECONDS))
        await caller.hear_out()

        print("\nThe history:")
        for message in (await log.ask("history"))["messages"]:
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
