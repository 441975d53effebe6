"""Writes a release-manifest.json: the platforms of earlier manifests, and those of new assets."""

import argparse
import json
import sys
from pathlib import Path

from checksums import sha256

NAME = "llama-cpp"

Platforms = dict[str, dict[str, str]]


def kept_platforms(path: Path, tag: str) -> Platforms:
    if not path.exists():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        version, platforms = str(manifest["version"]), dict(manifest["platforms"])
    except (ValueError, KeyError, TypeError) as error:
        sys.exit(f"error: {path} is not a release manifest: {error!r}")
    if version.removeprefix("v") == tag.removeprefix("v"):
        return platforms
    if platforms:
        print(f"Leaving out the platforms of {path}: they are files of {version}.", file=sys.stderr)
    return {}


def added_platforms(loader: Path) -> Platforms:
    companions = loader.with_name(f"{loader.stem}-companions.tar.gz")
    entry = {
        "file": loader.name,
        "sha256": sha256(loader),
        "companions": companions.name,
        "companions_sha256": sha256(companions),
    }
    architecture, system = loader.stem.removeprefix(f"lib{NAME}-").rsplit("-", 1)
    # The host's code asks for the first of these, and its documentation names the second.
    macs = ["macos", "darwin"]
    return {f"{architecture}-{name}": entry for name in (macs if system in macs else [system])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tag")
    parser.add_argument("output", type=Path)
    parser.add_argument("--keep", type=Path, nargs="+", default=[], help="later ones win")
    parser.add_argument("--add", type=Path, nargs="+", required=True, help="staged loaders")
    arguments = parser.parse_args()

    platforms: Platforms = {}
    for path in arguments.keep:
        platforms |= kept_platforms(path, arguments.tag)
    for loader in arguments.add:
        platforms |= added_platforms(loader)
    platforms = dict(sorted(platforms.items()))
    manifest = {"name": NAME, "version": arguments.tag, "platforms": platforms}
    arguments.output.write_text(json.dumps(manifest, indent=2) + "\n", newline="\n")


if __name__ == "__main__":
    main()
