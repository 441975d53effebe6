"""Records requests as three clients build them, and llama-server's prompt for each.

`scripts/record-clients.sh` runs it. The conversations are model-written. A prompt holds a
template's text, so only its hash is kept.
"""

import asyncio
import contextlib
import hashlib
import json
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import version
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import openai
import pydantic
from livekit.agents import llm as livekit
from livekit.plugins.openai import LLM as LiveKitLLM
from pipecat.adapters.llm.schemas.function_schema import FunctionSchema
from pipecat.adapters.llm.schemas.tools_schema import ToolsSchema
from pipecat.processors.aggregators.llm_context import LLMContext
from pipecat.services.openai.llm import OpenAILLMService

TEMPLATES = ["qwen2_5", "qwen3", "qwen3_coder", "llama3_1", "gemma4", "glm4moe", "smollm2"]
SYSTEM = "You are a voice assistant. Be brief."
ASKED = "What is the weather in Tromsø?"
ARGUMENTS = '{"city": "Tromsø", "days": 2}'
CALL = {"id": "call_1", "type": "function"}
CALL["function"] = {"name": "get_weather", "arguments": ARGUMENTS}
GREETED = [{"role": "user", "content": "Hello"}, {"role": "assistant", "content": "Hello! Yes?"}]
CHAT = [{"role": "system", "content": SYSTEM}, *GREETED, {"role": "user", "content": ASKED}]
LOOP = [
    *CHAT,
    {"role": "assistant", "content": None, "tool_calls": [CALL]},
    {"role": "tool", "tool_call_id": "call_1", "content": '{"sky": "snow"}'},
]
PROPERTIES = {
    "city": {"type": "string", "description": "The city."},
    "days": {"type": "integer", "description": "How far ahead."},
}


class Weather(pydantic.BaseModel):
    """The weather in a city."""

    city: str
    days: int


@livekit.function_tool
async def get_weather(city: str, days: int = 1):
    """The weather in a city.

    Args:
        city: The city.
        days: How far ahead.
    """


class Recorder(BaseHTTPRequestHandler):
    last = None

    def do_POST(self):
        Recorder.last = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_error(400)

    def log_message(self, *_):
        pass


def openai_requests(url):
    completions = openai.AsyncOpenAI(base_url=url, api_key="none").chat.completions
    function = {"name": "get_weather", "description": "The weather in a city."}
    function["parameters"] = {"type": "object", "properties": PROPERTIES, "required": ["city"]}
    tools = [{"type": "function", "function": function}]
    parts = [{"type": "text", "text": "Add 12"}, {"type": "text", "text": "34"}]
    developer = {"role": "developer", "content": SYSTEM}
    second = CALL | {"id": "call_2"}
    both = [
        *CHAT,
        {"role": "assistant", "content": "Let me look.", "tool_calls": [CALL, second]},
        {"role": "tool", "tool_call_id": "call_1", "content": "snow"},
        {"role": "tool", "tool_call_id": "call_2", "content": [{"type": "text", "text": "rain"}]},
    ]
    for name, arguments in {
        "one message": {"messages": CHAT[-1:], "max_completion_tokens": 9, "seed": 0},
        "chat": {"messages": CHAT, "service_tier": "auto", "prompt_cache_key": "a"},
        "text parts": {"messages": [{"role": "user", "content": parts}]},
        "developer": {"messages": [developer, *CHAT[1:]]},
        "no reasoning": {"messages": CHAT, "reasoning_effort": "none"},
        "tools": {"messages": CHAT, "tools": tools},
        "a required call": {"messages": CHAT, "tools": tools, "tool_choice": "required"},
        "no call": {"messages": CHAT, "tools": tools, "tool_choice": "none"},
        "a result": {"messages": LOOP, "tools": tools},
        "two results": {"messages": both, "tools": tools},
        "a Pydantic tool": {"messages": CHAT, "tools": [openai.pydantic_function_tool(Weather)]},
    }.items():
        yield name, completions.create(model="any", **arguments)
    yield (
        "a Pydantic format",
        completions.parse(model="any", messages=CHAT, response_format=Weather),
    )


def pipecat_requests(url):
    service = OpenAILLMService(base_url=url, api_key="none")
    tool = FunctionSchema("get_weather", "The weather in a city.", PROPERTIES, ["city"])
    yield "chat", service.get_chat_completions(LLMContext(CHAT))
    for name, messages in {"tools": CHAT, "a result": LOOP}.items():
        yield name, service.get_chat_completions(LLMContext(messages, ToolsSchema([tool])))


def livekit_requests(url):
    model, context = LiveKitLLM(base_url=url, api_key="none"), livekit.ChatContext()
    for message in CHAT:
        context.add_message(**message)
    yield "chat", model.chat(chat_ctx=context).collect()
    yield "tools", model.chat(chat_ctx=context, tools=[get_weather]).collect()
    call = {"call_id": "call_1", "name": "get_weather"}
    context.insert(livekit.FunctionCall(arguments=ARGUMENTS, **call))
    context.insert(livekit.FunctionCallOutput(output="snow", is_error=False, **call))
    yield "a result", model.chat(chat_ctx=context, tools=[get_weather]).collect()


async def record():
    server = HTTPServer(("127.0.0.1", 0), Recorder)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    clients = {"openai": openai_requests, "pipecat": pipecat_requests, "livekit": livekit_requests}
    requests = {}
    for client, build in clients.items():
        for name, sending in build(f"http://127.0.0.1:{server.server_port}/v1"):
            Recorder.last = None
            try:
                await sending
            except Exception:
                if Recorder.last is None:
                    raise
            requests[f"{client}: {name}"] = Recorder.last
    return requests


@contextlib.contextmanager
def llama_server(cache, template):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    files = ["-m", cache / "models/tiny-llama.gguf"]
    files += ["--chat-template-file", cache / f"templates/{template}.jinja"]
    # It would give some templates today's date.
    files += ["--chat-template-kwargs", json.dumps({"date_string": "26 Jul 2024"})]
    command = [cache / "peer/bin/llama-server", *files, "--port", str(port), "--jinja"]
    opener, url = build_opener(ProxyHandler({})), f"http://127.0.0.1:{port}"

    def render(request):
        with contextlib.suppress(HTTPError):
            reply = opener.open(f"{url}/apply-template", json.dumps(request).encode())
            return json.load(reply)["prompt"]

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError):
                opener.open(f"{url}/health")
                break
            time.sleep(0.1)
        try:
            yield render
        finally:
            process.terminate()


def main():
    cache, output = map(Path, sys.argv[1:])
    requests, hashes = asyncio.run(record()), {}
    for template in TEMPLATES:
        with llama_server(cache, template) as render:
            prompts = {name: render(request) for name, request in requests.items()}
        (cache / f"peer/{template}.json").write_text(json.dumps(prompts))
        digests = {
            name: hashlib.sha256(it.encode()).hexdigest() for name, it in prompts.items() if it
        }
        hashes[template] = {name: digest[:12] for name, digest in digests.items()}
    packages = ["openai", "pipecat-ai", "livekit-agents"]
    sections = {
        "made_with": {it: version(it) for it in packages},
        "requests": requests,
        "prompts": hashes,
    }
    output.write_text(json.dumps(sections, indent=1, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main()
