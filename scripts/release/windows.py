"""Adds MinGW's runtimes to a release's DLLs, under names that nothing else in a process has.

Windows reuses any loaded DLL of the same name, and another plugin's may be older.
"""

from pathlib import Path

import pefile

from binaries import compilers_library, copy_stripped, require_complete
from libraries import Libraries

# A new name is written over the old one, so it cannot be longer.
RUNTIMES = {
    "libgcc_s_seh-1.dll": "gcc_s-rm.dll",
    "libgomp-1.dll": "gomp-rm.dll",
    "libstdc++-6.dll": "stdc++-rm.dll",
    "libwinpthread-1.dll": "winpthread-rm.dll",
}
SYSTEM = {
    f"{name}.dll"
    for name in (
        "advapi32",
        "api-ms-win-core-synch-l1-2-0",
        "bcrypt",
        "bcryptprimitives",
        "crypt32",
        "kernel32",
        "msvcrt",
        "ntdll",
        "secur32",
        "shell32",
        "userenv",
        "ws2_32",
    )
}


def imports(path: Path) -> dict[str, int]:
    """The DLLs that a file names, and where in the file each name stands."""
    with pefile.PE(path, fast_load=True) as image:
        image.parse_data_directories(
            [pefile.DIRECTORY_ENTRY["IMAGE_DIRECTORY_ENTRY_IMPORT"]], import_dllnames_only=True
        )
        return {
            entry.dll.decode(): image.get_offset_from_rva(entry.struct.Name)
            for entry in image.DIRECTORY_ENTRY_IMPORT
        }


def use_private_runtimes(path: Path) -> None:
    names = imports(path)
    with path.open("r+b") as file:
        for name in names.keys() & RUNTIMES.keys():
            file.seek(names[name])
            file.write(RUNTIMES[name].encode().ljust(len(name), b"\0"))


def make_self_contained(libraries: Libraries) -> list[Path]:
    """Returns the compiler's runtimes that it added."""
    runtimes = {name: compilers_library(old) for old, name in RUNTIMES.items()}
    copies = [copy_stripped(path, libraries.folder / name) for name, path in runtimes.items()]
    files = [*libraries.all(), *copies]
    for path in files:
        use_private_runtimes(path)
    check(files, libraries.folder)
    return list(runtimes.values())


def check(files: list[Path], folder: Path | None) -> None:
    def missing_from(path: Path) -> list[str]:
        others = [name for name in imports(path) if name.lower() not in SYSTEM]
        return [name for name in others if not (folder and (folder / name).exists())]

    require_complete(files, missing_from)
