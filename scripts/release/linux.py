"""Gives a release's Linux libraries names that nothing else in a process has.

The dynamic linker reuses any loaded library of the same name, and binds each symbol to the first
global definition. So another ggml in the process could stand in for ours, in whole or in part,
and whenever it is loaded. `RTLD_DEEPBIND` would prevent that, but it breaks hosts that replace
`malloc`, and ggml does not use it for its back ends. Renaming has neither fault.
"""

import re
import sys
import tempfile
from pathlib import Path

from binaries import compilers_library, copy_stripped, output, require_complete
from checksums import combined_sha256
from libraries import Libraries

OPENMP = "libgomp.so.1"
SYMBOL_SUFFIX = ".rm"
# These are looked up by name, and only inside one back end.
ENTRY_POINTS = {"ggml_backend_init", "ggml_backend_score", "llama_plugin_set_thread_hooks"}
RUNTIMES = ["libc.so.6", "libm.so.6", "libgcc_s.so.1", "libstdc++.so.6"]
# Parts of the C runtime, and what only the GPU back ends need: NVIDIA's driver, and Vulkan's
# loader, of which the plugin opens its own copy if the system has none.
ALSO_ALLOWED = re.compile(r"ld-linux.*|lib(dl|pthread|rt|cuda|vulkan)\.so\.\d")
# The newest versions of the runtimes' symbols that Debian 12 has.
DEBIAN_12 = {"GLIBC": (2, 36), "GLIBCXX": (3, 4, 30), "CXXABI": (1, 3, 13), "GCC": (12, 0, 0)}


def patchelf(*arguments: str | Path) -> str:
    # Renaming symbols takes a newer one than some distributions have, so it comes from PyPI.
    return output(Path(sys.executable).with_name("patchelf"), *arguments)


def defined_symbols(libraries: list[Path]) -> set[str]:
    listing = output("nm", "--dynamic", "--defined-only", "--format=just-symbols", *libraries)
    return {line.partition("@")[0] for line in listing.splitlines() if line}


def rename_symbols(definers: list[Path], users: list[Path]) -> None:
    """Renames what `definers` export, in every file of `users`."""
    shared = defined_symbols([compilers_library(name) for name in RUNTIMES])
    symbols = defined_symbols(definers) - shared - ENTRY_POINTS
    with tempfile.NamedTemporaryFile("w") as table:
        table.writelines(f"{name} {name}{SYMBOL_SUFFIX}\n" for name in sorted(symbols))
        table.flush()
        for path in users:
            patchelf("--rename-dynamic-symbols", table.name, path)


def private_name(library: str, tag: str) -> str:
    """`libllama-rm.so.0` becomes `libllama-TAG.so.0`."""
    return re.sub(r"(-rm)?\.so", f"-{tag}.so", library, count=1)


def relink(path: Path, new_names: dict[str, str]) -> None:
    """Points a library at its renamed neighbours, and at no folder but its own."""
    for needed in patchelf("--print-needed", path).split():
        if needed in new_names:
            patchelf("--replace-needed", needed, new_names[needed], path)
    if path.name in new_names:
        patchelf("--set-soname", new_names[path.name], path)
    # DT_RPATH, unlike DT_RUNPATH, is searched before LD_LIBRARY_PATH.
    patchelf("--force-rpath", "--set-rpath", "$ORIGIN", path)


def make_self_contained(libraries: Libraries) -> list[Path]:
    """Returns the compiler's runtimes that it added."""
    runtime = compilers_library(OPENMP)
    openmp = copy_stripped(runtime, libraries.folder / OPENMP)
    tag = combined_sha256([libraries.plugin, *libraries.linked])[:8]
    # OpenMP keeps its symbols: any runtime that the process has already serves as well.
    rename_symbols([*libraries.linked, *libraries.backends], libraries.all())
    renamed = [*libraries.linked, openmp]
    new_names = {path.name: private_name(path.name, tag) for path in renamed}
    for path in [*libraries.all(), openmp]:
        relink(path, new_names)
    files = [libraries.plugin, *libraries.backends]
    files += [path.rename(path.with_name(new_names[path.name])) for path in renamed]
    check(files, libraries.folder)
    return [runtime]


def check(files: list[Path], folder: Path | None) -> None:
    def missing_from(path: Path) -> list[str]:
        places = [folder, path.parent] if folder else []
        return [
            name
            for name in patchelf("--print-needed", path).split()
            if name not in RUNTIMES
            and not ALSO_ALLOWED.fullmatch(name)
            and not any((place / name).exists() for place in places)
        ]

    require_complete(files, missing_from)
    if newer := sorted({version for path in files for version in newer_than_debian_12(path)}):
        print(
            f"warning: the release needs {', '.join(newer)}, so it will not load on Debian 12;"
            " build it there",
            file=sys.stderr,
        )


def newer_than_debian_12(path: Path) -> list[str]:
    needs = output("readelf", "--version-info", "--wide", path).partition("Version needs")[2]
    return [
        f"{runtime}_{version}"
        for runtime, version in re.findall(r"Name: ([A-Z]+)_([\d.]+)", needs)
        if runtime in DEBIAN_12 and tuple(map(int, version.split("."))) > DEBIAN_12[runtime]
    ]
