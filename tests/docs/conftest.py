import json

import pytest

from harness import model
from manual import blocks

# The files that the manual's examples name.
MODELS = {
    "model": "smollm2-q4_0",
    "vision": "tiny-llama",
    "mmproj": "tiny-vision-mmproj",
    **{name: name for name in ("gpt2", "distilgpt2", "minilm")},
}
TEXTS = {
    "sentences.txt": "The sea is calm.\nIt rains.\n",
    "happy.txt": "We had a great time\nIt was delightful\n",
    "sad.txt": "We had an awful time\nIt was dreadful\n",
    "calls.jsonl": next(code for code in blocks("text") if '"backchannel"' in code),
}


@pytest.fixture
def folder(tmp_path):
    for name, source in MODELS.items():
        (tmp_path / f"{name}.gguf").symlink_to(model(source))
    for name, text in TEXTS.items():
        (tmp_path / name).write_text(text)
    manifest = next(code for code in blocks("json") if "nodes" in json.loads(code))
    (tmp_path / "pipeline.json").write_text(manifest)
    return tmp_path
