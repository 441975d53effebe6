"""The cache folder, and how files get into it."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

REPOSITORY = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("LLAMA_CPP_DEV_CACHE") or Path.home() / ".cache/llama-cpp-plugin")


class AssetError(Exception):
    """An asset cannot be made; the message says why."""


def model_path(name: str) -> Path:
    return CACHE / "models" / f"{name}.gguf"


def check_sha256(path: Path, expected: str) -> None:
    with path.open("rb") as file:
        actual = hashlib.file_digest(file, "sha256").hexdigest()
    if actual != expected:
        raise AssetError(f"{path} has SHA-256 {actual}, not {expected}; delete it and try again")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path that becomes `path`, so an interrupted run leaves no half file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(suffix=".part", dir=path.parent) as folder:
        scratch = Path(folder) / path.name
        yield scratch
        if path.is_dir():
            shutil.rmtree(path)
        scratch.replace(path)
