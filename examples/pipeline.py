"""A small client of the RemoteMedia host, shared by the examples and the tests."""

import asyncio
import atexit
import contextlib
import json
import os
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from pathlib import Path
from typing import Any, Self

# The host reads this when it is imported.
os.environ.setdefault("RUST_LOG", "warn")

from remotemedia import runtime as runtime

EXAMPLES = Path(__file__).resolve().parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR") or EXAMPLES.parent / "target")
PLUGIN = TARGET.resolve() / "release/libllama_cpp_plugin.so"
DEFAULT_CACHE = "~/.cache/llama-cpp-plugin"
CACHE = Path(os.environ.get("LLAMA_CPP_DEV_CACHE") or DEFAULT_CACHE).expanduser()

TEXT_END = "<|text_end|>"
"""The last frame of every turn that is not interrupted."""

GENERATING_NODES = ("LlamaCppGenerationNode", "LlamaCppSteerNode")

Manifest = dict[str, Any]
Work = Coroutine[Any, Any, None]

# The host gives every session the same id, and `control()` finds a session by its id. So each
# takes its control before another opens.
_OPENING = asyncio.Lock()

# Python aborts if it exits while the host's thread is still handing over its last result.
atexit.register(time.sleep, 0.25)


def read_manifest(name: str, model: str | None = None) -> Manifest:
    """The example `NAME.json`, pointed at this build, and at `model` if one is given."""
    manifest: Manifest = json.loads((EXAMPLES / f"{name}.json").read_bytes())
    manifest["plugins"] = [str(PLUGIN)]
    for node in manifest["nodes"]:
        params = node["params"]
        if model and node["node_type"].startswith("LlamaCpp"):
            params["model_path"] = model
        elif "model_path" in params:
            params["model_path"] = params["model_path"].replace(DEFAULT_CACHE, str(CACHE))
    return manifest


def is_spoken(frame: Any) -> bool:
    """Text on any other channel starts with a NUL and the channel's name."""
    return isinstance(frame, str) and not frame.startswith("\0") and frame != TEXT_END


def sentence_of(frame: Any) -> str:
    """The coordinator may close a turn in the frame of its last sentence."""
    return frame.replace(TEXT_END, "").strip() if is_spoken(frame) else ""


def is_kind(frame: Any, kind: str) -> bool:
    return isinstance(frame, dict) and frame.get("kind") == kind


def unwrapped(frame: Any) -> Any:
    """The value of a Json frame, and any other frame as it is."""
    return frame["value"] if isinstance(frame, dict) and frame.get("type") == "json" else frame


class Pipeline:
    """One session of the host: `async with Pipeline(manifest) as pipeline`."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_error: object) -> None:
        await self.close()

    @contextlib.asynccontextmanager
    async def with_tasks(self) -> AsyncIterator[Callable[[Work], None]]:
        """Opens the session, and gives a function that runs work until it closes."""
        running: set[asyncio.Task[None]] = set()
        async with self, asyncio.TaskGroup() as tasks:

            def start(work: Work) -> None:
                running.add(task := tasks.create_task(work))
                task.add_done_callback(running.discard)

            yield start
            for task in running:
                task.cancel()

    async def open(self) -> None:
        async with _OPENING:
            while True:
                self._session = await runtime.create_streaming_session(json.dumps(self._manifest))
                try:
                    self._control = self._session.control()
                    return
                except runtime.SessionNotFoundError:
                    # A closed session ended just now, and took the shared id with it.
                    await self._session.close()
                    await asyncio.sleep(0.1)

    async def close(self) -> None:
        # The host would let a reply run to its end.
        for node in self._manifest["nodes"]:
            if node["node_type"] in GENERATING_NODES:
                with contextlib.suppress(RuntimeError):
                    await self.publish(f"{node['id']}.in.barge_in", {})
        await self._session.close()

    async def send(self, frame: Any) -> None:
        """Gives a text, a dict or an array to the pipeline's first node."""
        await self._session.send_input(frame)

    async def publish(self, address: str, frame: Any) -> None:
        """Gives a frame to any node, at `NODE.in`, or to its aux port, at `NODE.in.PORT`."""
        await self._control.publish(address, frame)

    async def receive(self) -> Any:
        """The next frame out of the last node: a text, an array, or the value of a Json frame."""
        frame = await self._session.recv_data()
        if frame is None:
            raise EOFError("the session has ended")
        return unwrapped(frame)

    async def watch(self, node: str) -> AsyncIterator[Any]:
        """The frames out of any node, from now on."""
        subscription = await self._control.subscribe(f"{node}.out")

        async def frames() -> AsyncIterator[Any]:
            with contextlib.suppress(StopAsyncIteration):
                while True:
                    if (frame := await subscription.recv()) is not None:
                        yield unwrapped(frame)

        return frames()

    async def follow(self, node: str, handle: Callable[[Any], None]) -> Work:
        """The work of giving `handle` each frame out of a node, from now on."""
        frames = await self.watch(node)

        async def work() -> None:
            async for frame in frames:
                handle(frame)

        return work()

    async def discard_output(self) -> None:
        """For a client that only watches. Unread output would block the last node."""
        while await self._session.recv_output() is not None:
            pass

    async def turn(self) -> AsyncIterator[Any]:
        """The frames of the reply in progress, as they come."""
        while not (isinstance(frame := await self.receive(), str) and frame == TEXT_END):
            yield frame

    async def spoken_text(self) -> str:
        return "".join([frame async for frame in self.turn() if is_spoken(frame)])

    async def barge_in(self, node: str) -> list[Any]:
        """Stops the reply in progress, and returns the frames that were still on their way."""
        await self.publish(f"{node}.in.barge_in", {})
        # No frame closes an interrupted turn, so the answer to a command marks its end.
        await self.publish(f"{node}.in.info", {})
        late = []
        while not is_kind(frame := await self.receive(), "info"):
            late.append(frame)
        return late
