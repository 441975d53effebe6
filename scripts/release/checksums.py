"""SHA-256 of files, and the `.sha256` files that go beside release assets."""

import hashlib
from pathlib import Path


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def combined_sha256(paths: list[Path]) -> str:
    """One hash of the files' names and contents."""
    listing = sorted(f"{path.name} {sha256(path)}\n" for path in paths)
    return hashlib.sha256("".join(listing).encode()).hexdigest()


def write_checksum_file(asset: Path) -> None:
    """In the format that `sha256sum --check` reads."""
    line = f"{sha256(asset)}  {asset.name}\n"
    asset.with_name(f"{asset.name}.sha256").write_text(line, newline="\n")
