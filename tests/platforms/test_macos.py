"""What the cross-linked macOS release file holds. scripts/check-macos.sh runs this."""

import json
import lzma
import os
import subprocess
from pathlib import Path

import pytest

XZ_MAGIC = b"\xfd7zXZ\0"
SYSTEM = ("/usr/lib/", "/System/Library/Frameworks/")


@pytest.fixture(scope="module")
def loader():
    return Path(os.environ["MACOS_PLUGIN"])


@pytest.fixture(scope="module")
def packed(loader, tmp_path_factory):
    """The libraries inside the file that the host downloads, as its loader would unpack them."""
    folder, data = tmp_path_factory.mktemp("packed"), loader.read_bytes()
    start = data.index(XZ_MAGIC + b"\0\1")
    archive = lzma.LZMADecompressor().decompress(data[start:])
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return {path.name: path for path in folder.iterdir() if path.suffix != ".txt"}


def objdump(path, option):
    return subprocess.check_output(["llvm-objdump", "--macho", option, path], text=True)


def needs(path):
    own = objdump(path, "--dylib-id").splitlines()[1:]
    names = [
        line.split(" (")[0].strip() for line in objdump(path, "--dylibs-used").splitlines()[1:]
    ]
    return [name for name in names if name not in own and not name.startswith(SYSTEM)]


def exports(path):
    return {
        line.split()[1] for line in objdump(path, "--exports-trie").splitlines() if "0x" in line
    }


def test_each_library_that_a_load_command_names_is_in_the_file(loader, packed):
    assert needs(loader) == []
    assert "@loader_path/libllama-rm.dylib" in needs(packed["libllama_cpp_plugin.dylib"])
    for path in packed.values():
        for place, _, name in (needed.rpartition("/") for needed in needs(path)):
            assert name in packed, f"{path.name} needs {name}"
            if place != "@loader_path":
                assert place == "@rpath"
                assert "path @loader_path (" in objdump(path, "--private-headers"), path.name


def test_no_symbol_is_left_to_be_found_at_run_time(loader, packed):
    for path in [loader, *packed.values()]:
        listing = subprocess.check_output(["llvm-nm", "-mu", path], text=True)
        assert "dynamically looked up" not in listing, path.name


def test_all_is_signed_arm64_code_with_its_entry_points(loader, packed):
    for path in [loader, *packed.values()]:
        headers = objdump(path, "--private-headers")
        assert " ARM64 " in headers and "LC_CODE_SIGNATURE" in headers, path.name
    for path in [loader, packed["libllama_cpp_plugin.dylib"]]:
        assert "_llama_cpp_plugin_devices" in exports(path)
        assert any("root" in name and "loader" in name for name in exports(path))
    for processor in ["m1", "m2_m3", "m4"]:
        assert "_ggml_backend_score" in exports(packed[f"libggml-cpu-apple_{processor}.so"])


def test_the_manifest_has_both_of_the_hosts_names_for_a_mac(loader):
    platforms = json.loads(loader.with_name("release-manifest.json").read_bytes())["platforms"]
    assert platforms["aarch64-macos"]["file"] == platforms["aarch64-darwin"]["file"] == loader.name
