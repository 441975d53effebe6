"""Collects the licence texts that must travel with the released libraries."""

import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from binaries import output

PROJECT = Path(__file__).resolve().parents[2]
LICENCE_FILE = re.compile(r"(licen[cs]e|copying|notice|copyright)", re.IGNORECASE)
RULE = "=" * 100

# These state their terms inside their headers, in comments that begin with the given text.
VENDORED_HEADERS = {
    "miniaudio/miniaudio.h": "This software is available as a choice of the following licenses",
    "sheredom/subprocess.h": "This is free and unencumbered software",
    "stb/stb_image.h": "This software is available under 2 licenses",
}

Notice = tuple[str, str]


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").strip()


def own_notices() -> Iterator[Notice]:
    for path in sorted(PROJECT.glob("LICENSE-*")):
        yield "llama-cpp-plugin (MIT OR Apache-2.0)", read(path)


def llama_notices(source: Path) -> Iterator[Notice]:
    mit = read(source / "LICENSE")
    yield "llama.cpp and ggml", mit
    vendor = source / "vendor"
    for path in sorted(vendor.rglob("*")):
        if path.is_file() and LICENCE_FILE.match(path.name):
            yield f"{path.parent.name}, in llama.cpp", read(path)
    for header, start in VENDORED_HEADERS.items():
        text = read(vendor / header)
        yield f"{Path(header).stem}, in llama.cpp", text[text.index(start) :].partition("*/")[0]
    holders = re.findall(r"SPDX-FileCopyrightText: (.*)", read(vendor / "nlohmann/json.hpp"))
    copyrights = "".join(f"Copyright (c) {holder}\n" for holder in sorted(set(holders)))
    yield "nlohmann/json, in llama.cpp", f"{copyrights}\n{mit[mit.index('Permission') :]}"


def crate_notices() -> Iterator[Notice]:
    command = ["cargo", "tree", "--locked", "-p", "llama-cpp-plugin", "-p", "llama-cpp-loader"]
    command += ["--edges", "normal,no-proc-macro", "--prefix", "none", "--format", "{p}|{l}|"]
    tree = subprocess.run(command, cwd=PROJECT, check=True, stdout=subprocess.PIPE, text=True)
    sources = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")) / "registry/src"
    for name, version, licence in sorted(
        set(re.findall(r"(?m)^(\S+) v(\S+)\|(.*)\|", tree.stdout))
    ):
        files = sorted(sources.glob(f"*/{name}-{version}/*"))
        texts = [read(path) for path in files if path.is_file() and LICENCE_FILE.match(path.name)]
        for text in texts or ["The package holds no licence text; its terms are named above."]:
            yield f"{name} {version} ({licence})", text


def runtime_notices(library: Path) -> Iterator[Notice]:
    """The GPL asks for its text and a way to the source, so this needs a Debian-family system."""
    if not shutil.which("dpkg-query"):
        sys.exit(f"error: {library.name} cannot be shipped without its Debian package's licence")
    package = output("dpkg-query", "--search", library).rpartition(": ")[0]
    source = output("dpkg-query", "--show", "-f=${source:Package}=${source:Version}", package)
    system = re.findall(r'PRETTY_NAME="(.*)"', read(Path("/etc/os-release")))[0]
    origin = (
        f"This is a library of {system}, with only library names and search paths changed.\n"
        f"On that system `apt-get source {source}` fetches its source."
    )
    terms = read(Path("/usr/share/doc", package.partition(":")[0], "copyright"))
    yield library.name, f"{origin}\n\n{terms}"
    if "GPL" in terms:
        yield library.name, read(Path("/usr/share/common-licenses/GPL-3"))


def vulkan_notices(folder: Path) -> Iterator[Notice]:
    header = read(folder / "vulkan_core.h")
    holder = re.findall(r"Copyright .*", header)[0]
    title = "Vulkan-Loader and Vulkan-Headers (Apache-2.0)"
    yield title, f"{holder}\n\n{read(Path('/usr/share/common-licenses/Apache-2.0'))}"


def write_notices(
    target: Path, llama_source: Path, runtimes: list[Path], vulkan: Path | None
) -> Path:
    notices = [*own_notices(), *llama_notices(llama_source)]
    for runtime in runtimes:
        notices += runtime_notices(runtime)
    if vulkan:
        notices += vulkan_notices(vulkan)
    holders: dict[str, list[str]] = defaultdict(list)
    for title, text in [*notices, *crate_notices()]:
        holders[text].append(title)
    sections = ["\n".join([RULE, *titles, RULE, text, "", ""]) for text, titles in holders.items()]
    target.write_text("".join(sections), encoding="utf-8", newline="\n")
    return target
