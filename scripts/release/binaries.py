"""What packing needs of the compiler's tools, on any system."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def compilers_library(name: str) -> Path:
    """The copy that the compiler links against."""
    path = output(os.environ.get("CC", "cc"), f"-print-file-name={name}").strip()
    return Path(path).resolve(strict=True)


def copy_stripped(source: Path, target: Path) -> Path:
    # A running host may have the old file mapped, so it is not written over.
    target.unlink(missing_ok=True)
    shutil.copyfile(source, target)
    with target.open("rb") as file:
        is_mach_o = file.read(4) == b"\xcf\xfa\xed\xfe"
    strip = os.environ.get("STRIP", "strip")
    subprocess.run([strip, "-x" if is_mach_o else "--strip-unneeded", target], check=True)
    if sys.platform == "darwin":
        # Apple silicon runs no code without a signature, and stripping spoils the linker's.
        subprocess.run(["codesign", "--force", "--sign", "-", target], check=True)
    return target


def require_complete(files: Iterable[Path], missing_from: Callable[[Path], list[str]]) -> None:
    for path in files:
        for needed in missing_from(path):
            sys.exit(f"error: {path.name} needs {needed}, which a user's machine may lack")
