"""Checks that a release's Mac libraries ask only for each other and for the system's."""

import re
from pathlib import Path

from binaries import output, require_complete
from libraries import Libraries

SYSTEM = ("/usr/lib/", "/System/Library/Frameworks/")


def load_commands(path: Path, kind: str) -> list[str]:
    """The names in the load commands whose kind matches this pattern."""
    pattern = rf"cmd (?:{kind})\n\s+cmdsize \d+\n\s+(?:name|path) (.*) \(offset \d+\)"
    return re.findall(pattern, output("otool", "-l", path))


def make_self_contained(libraries: Libraries) -> list[Path]:
    """macOS has all the runtimes, and binds each symbol to the library that it was linked with."""
    check(libraries.all(), libraries.folder)
    return []


def check(files: list[Path], folder: Path | None) -> None:
    def missing_from(path: Path) -> list[str]:
        own_folder = {"@loader_path"}
        if "@loader_path" in load_commands(path, "LC_RPATH"):
            own_folder.add("@rpath")

        def is_packed(needed: str) -> bool:
            place, _, name = needed.rpartition("/")
            return folder is not None and place in own_folder and (folder / name).exists()

        needs = load_commands(path, r"LC_(?!ID_)\w+_DYLIB")
        return [name for name in needs if not name.startswith(SYSTEM) and not is_packed(name)]

    require_complete(files, missing_from)
