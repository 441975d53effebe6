"""Packs the built plugin into the loader's payload and the companions archive."""

import argparse
import gzip
import io
import json
import lzma
import re
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import linux
from binaries import copy_stripped
from checksums import combined_sha256, sha256, write_checksum_file
from libraries import Libraries
from notices import write_notices
from systems import system_of

# The names by which llama.cpp's libraries refer to each other, on each system.
LIBRARY = re.compile(r".*-rm(\.so\.\d+|\.dylib|\.dll)")
BACKEND = re.compile(r"(lib)?ggml-(?!.*\brm\b).*\.(so|dll)")
CUDA_FOLDER = "cuda"
CUDA_BACKEND = "libggml-cuda.so"
VULKAN_BACKEND = "libvulkan-backend.so"
VULKAN_LOADER = "libvulkan-loader.so"


def matching(llama_root: Path, pattern: re.Pattern[str]) -> list[Path]:
    paths = [*llama_root.glob("bin/*"), *llama_root.glob("lib/*")]
    return sorted(path for path in paths if pattern.fullmatch(path.name))


def llama_source(llama_root: Path) -> Path:
    cache = next(llama_root.glob("*/CMakeCache.txt")).read_text(encoding="utf-8")
    return Path(re.findall(r"CMAKE_HOME_DIRECTORY:INTERNAL=(.*)", cache)[0])


def gather(
    plugin: Path, llama_root: Path, cuda: Path | None, vulkan: Path | None, folder: Path
) -> None:
    """Fills `folder` with what the companions archive holds."""
    plugin = copy_stripped(plugin, folder / plugin.name)
    libraries, backends = (
        [copy_stripped(path, folder / path.name) for path in matching(llama_root, pattern)]
        for pattern in (LIBRARY, BACKEND)
    )
    if not libraries or not backends:
        sys.exit(f"error: {llama_root} lacks llama.cpp's libraries or back ends")
    if cuda:
        shutil.copytree(cuda, folder / CUDA_FOLDER)
        backends.append(copy_stripped(cuda / CUDA_BACKEND, folder / CUDA_FOLDER / CUDA_BACKEND))
    if vulkan:
        backends.append(copy_stripped(vulkan / VULKAN_BACKEND, folder / VULKAN_BACKEND))
        vulkan_loader = copy_stripped(vulkan / VULKAN_LOADER, folder / VULKAN_LOADER)
        linux.relink(vulkan_loader, {})
        linux.check([vulkan_loader], None)

    runtimes = system_of(plugin).make_self_contained(Libraries(plugin, libraries, backends))
    write_notices(folder / "llama-cpp-NOTICES.txt", llama_source(llama_root), runtimes, vulkan)


def write_tar(stream: io.BufferedIOBase, folder: Path, files: list[Path]) -> None:
    """The same files always give the same bytes."""
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for path in files:
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())
            member.size = path.stat().st_size
            member.mode = 0o644 if path.suffix == ".txt" else 0o755
            with path.open("rb") as content:
                archive.addfile(member, content)


def write_companions(target: Path, folder: Path, files: list[Path]) -> None:
    with (
        target.open("wb") as file,
        gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as compressed,
    ):
        write_tar(compressed, folder, files)


def write_payload(target: Path, folder: Path, files: list[Path]) -> None:
    """The CPU back ends are much alike, and only xz looks far enough back to gain from that."""
    # This comes within 5% of xz's slow presets, in less than half of their time.
    search = {"preset": 3, "mode": lzma.MODE_NORMAL, "nice_len": 24, "depth": 8}
    filters = [{"id": lzma.FILTER_X86}, {"id": lzma.FILTER_LZMA2, "dict_size": 32 << 20, **search}]
    with lzma.LZMAFile(target, "wb", check=lzma.CHECK_CRC32, filters=filters) as compressed:
        write_tar(compressed, folder, files)


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.is_file())


def checksum(path: Path) -> dict[str, object]:
    return {"size": path.stat().st_size, "sha256": sha256(path)}


def file_set(files: list[Path], archive_folder: str) -> dict[str, object]:
    return {
        "id": combined_sha256(files)[:32],
        "archive_folder": archive_folder,
        "files": {path.name: checksum(path) for path in files},
    }


def driver_version(cuda_files: list[Path]) -> int:
    """A CUDA runtime needs a driver of at least its own major version."""
    for path in cuda_files:
        if major := re.fullmatch(r"libcudart\.so\.(\d+)", path.name):
            return int(major[1]) * 1000
    sys.exit("error: the CUDA folder has no libcudart.so.N")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plugin", type=Path, required=True)
    parser.add_argument("--llama-root", type=Path, required=True)
    parser.add_argument("--cuda", type=Path, help="the folder that build-cuda.sh leaves")
    parser.add_argument("--vulkan", type=Path, help="the folder that build-vulkan.sh leaves")
    parser.add_argument("--payload", type=Path, required=True, help="the folder to write")
    parser.add_argument("--companions", type=Path, required=True, help="the archive to write")
    parser.add_argument("--download-folder", required=True, help="its path on the release server")
    arguments = parser.parse_args()
    payload, companions = arguments.payload, arguments.companions
    payload.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(dir=payload) as scratch:
        folder = Path(scratch)
        gather(arguments.plugin, arguments.llama_root, arguments.cuda, arguments.vulkan, folder)
        cpu_files, cuda_files = files_in(folder), files_in(folder / CUDA_FOLDER)
        index = {"plugin": arguments.plugin.name, "cpu": file_set(cpu_files, "")}
        write_payload(payload / "payload.tar.xz", folder, cpu_files)
        write_companions(companions, folder, cpu_files + cuda_files)
        if cuda_files:
            index["cuda"] = {
                "libraries": file_set(cuda_files, CUDA_FOLDER),
                "driver_version": driver_version(cuda_files),
                "archive_path": f"{arguments.download_folder}/{companions.name}",
                "archive": checksum(companions),
            }
    write_checksum_file(companions)
    (payload / "index.json").write_text(json.dumps(index, indent=2))


if __name__ == "__main__":
    main()
