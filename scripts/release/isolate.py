"""Gives a release's Linux libraries names that nothing else in a process has.

The dynamic linker reuses any loaded library of the same name, and binds each symbol to the first
global definition. So another ggml in the process could stand in for ours, in whole or in part,
and whenever it is loaded. `RTLD_DEEPBIND` would prevent that, but it breaks hosts that replace
`malloc`, and ggml does not use it for its back ends. Renaming has neither fault.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

SYMBOL_SUFFIX = ".rm"
# These are looked up by name, and only inside one back end.
ENTRY_POINTS = {"ggml_backend_init", "ggml_backend_score", "llama_plugin_set_thread_hooks"}
RUNTIMES = ["libc.so.6", "libm.so.6", "libgcc_s.so.1", "libstdc++.so.6"]
# Parts of the C runtime, and what only the GPU back ends need: NVIDIA's driver, and Vulkan's
# loader, of which the plugin opens its own copy if the system has none.
ALSO_ALLOWED = re.compile(r"ld-linux.*|lib(dl|pthread|rt|cuda|vulkan)\.so\.\d")


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def patchelf(*arguments: str | Path) -> str:
    return output(os.environ.get("PATCHELF", "patchelf"), *arguments)


def system_library(name: str) -> Path:
    """The copy that the compiler links against."""
    path = output(os.environ.get("CC", "cc"), f"-print-file-name={name}").strip()
    return Path(path).resolve(strict=True)


def defined_symbols(libraries: list[Path]) -> set[str]:
    listing = output("nm", "--dynamic", "--defined-only", "--format=just-symbols", *libraries)
    return {line.partition("@")[0] for line in listing.splitlines() if line}


def rename_symbols(definers: list[Path], users: list[Path]) -> None:
    """Renames what `definers` export, in every file of `users`."""
    shared = defined_symbols([system_library(name) for name in RUNTIMES])
    symbols = defined_symbols(definers) - shared - ENTRY_POINTS
    with tempfile.NamedTemporaryFile("w") as table:
        table.writelines(f"{name} {name}{SYMBOL_SUFFIX}\n" for name in sorted(symbols))
        table.flush()
        for path in users:
            patchelf("--rename-dynamic-symbols", table.name, path)


def private_name(library: str, tag: str) -> str:
    """`libllama-rm.so.0` becomes `libllama-TAG.so.0`."""
    return re.sub(r"(-rm)?\.so", f"-{tag}.so", library, count=1)


def relink(path: Path, new_names: dict[str, str], beside: set[str]) -> None:
    """Points a library at its renamed neighbours, and at no folder but its own."""
    options = []
    for needed in patchelf("--print-needed", path).split():
        if needed in new_names:
            options += ["--replace-needed", needed, new_names[needed]]
        elif needed not in {*RUNTIMES, *beside} and not ALSO_ALLOWED.fullmatch(needed):
            sys.exit(f"error: {path.name} needs {needed}, which a user's machine may lack")
    if options:
        patchelf(*options, path)
    if path.name in new_names:
        patchelf("--set-soname", new_names[path.name], path)
    # DT_RPATH, unlike DT_RUNPATH, is searched before LD_LIBRARY_PATH.
    patchelf("--force-rpath", "--set-rpath", "$ORIGIN", path)
