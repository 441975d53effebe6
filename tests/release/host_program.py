"""One turn in the real host: host_program.py PLUGIN MODEL [LIBRARY_TO_LOAD_GLOBALLY...]."""

import asyncio
import ctypes
import json
import sys
from pathlib import Path

from pipeline import Pipeline


def mapped_libraries():
    lines = Path("/proc/self/maps").read_text().splitlines()
    return sorted({line.split(maxsplit=5)[5] for line in lines if ".so" in line})


async def converse(plugin, model):
    params = {"model_path": model, "temperature": 0, "repeat_penalty": 1, "max_tokens": 16}
    manifest = {
        "version": "v1",
        "metadata": {"name": "release"},
        "plugins": [plugin],
        "nodes": [{"id": "llm", "node_type": "LlamaCppGenerationNode", "params": params}],
        "connections": [],
    }
    pipeline = Pipeline(manifest)
    try:
        await pipeline.open()
    except Exception as refusal:
        return {"refusal": str(refusal)}
    await pipeline.send("hello")
    text = await pipeline.spoken_text()
    await pipeline.send({"command": "info"})
    info = await pipeline.receive()
    await pipeline.close()
    return {"text": text, "info": info, "libraries": mapped_libraries()}


if __name__ == "__main__":
    plugin, model, *preloaded = sys.argv[1:]
    for library in preloaded:
        ctypes.CDLL(library, ctypes.RTLD_GLOBAL)
    print(json.dumps(asyncio.run(converse(plugin, model))))
