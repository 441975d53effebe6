"""Runs the `llama-quantize` that was built with the plugin."""

import os
import subprocess
from pathlib import Path

from .cache import REPOSITORY, AssetError


def quantize(source: Path, kind: str, path: Path, *options: str) -> None:
    target = Path(os.environ.get("CARGO_TARGET_DIR") or REPOSITORY / "target")
    record = target / "release/llama-cpp-root.txt"
    if not record.exists():
        raise AssetError(f"{record} is missing; run `cargo build --release` first")
    program = Path(record.read_text()) / "bin/llama-quantize"
    if not program.exists():
        raise AssetError(f"{program} is missing; scripts/test.sh builds it")
    command = [str(program), "--allow-requantize", *options, str(source), str(path), kind]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode != 0:
        raise AssetError(f"llama-quantize failed on {source}:\n{result.stderr[-2000:]}")
