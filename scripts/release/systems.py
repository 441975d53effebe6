"""Picks the packing rules by a library's file name, since releases are cross-built too."""

from pathlib import Path
from typing import Protocol

import linux
import macos
import windows
from libraries import Libraries


class System(Protocol):
    def make_self_contained(self, libraries: Libraries) -> list[Path]: ...

    def check(self, files: list[Path], folder: Path | None) -> None:
        """Exits if a file needs a library that is neither the system's nor in `folder`."""


def system_of(library: Path) -> System:
    systems: dict[str, System] = {".so": linux, ".dylib": macos, ".dll": windows}
    return systems[library.suffix]
