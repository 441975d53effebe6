"""The native files of one release, as they lie in the folder that is packed."""

from dataclasses import dataclass
from pathlib import Path


@dataclass
class Libraries:
    plugin: Path
    # Those that the plugin links, and those that ggml opens by itself.
    linked: list[Path]
    backends: list[Path]

    @property
    def folder(self) -> Path:
        return self.plugin.parent

    def all(self) -> list[Path]:
        return [self.plugin, *self.linked, *self.backends]
