"""The loader's cache, whatever state it is found in."""

import os
import re
import shutil
import subprocess

import pytest

import program
from harness import model
from machine import libraries_folder

RUNTIMES = re.compile(r"ld-linux.*|lib(c|m|dl|rt|pthread|gcc_s|stdc\+\+)\.so\.\d+")
PLUGIN_FILE = "libllama_cpp_plugin.so"


def needed(library):
    listing = subprocess.check_output(["readelf", "--dynamic", library], text=True)
    return re.findall(r"\(NEEDED\).*\[(.*)\]", listing)


def identities(folder):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_it_unpacks_once(machine, built_text):
    folder = libraries_folder(machine.doctor())
    assert folder.parent == machine.cache
    unpacked = identities(folder)
    assert machine.chat().stdout == built_text
    assert identities(folder) == unpacked
    assert machine.server.requests == []


def test_it_needs_only_the_c_and_cpp_runtimes(machine):
    folder = libraries_folder(machine.doctor())
    libraries = [machine.loader, *folder.glob("*.so*")]
    wanted = {name for library in libraries for name in needed(library)}
    assert any(name.startswith("libgomp") for name in wanted)
    # The last is the name inside the release's own copy of Vulkan's loader.
    outside = wanted - {library.name for library in libraries} - {"libvulkan.so.1"}
    assert [name for name in outside if not RUNTIMES.fullmatch(name)] == []


def test_processes_that_start_at_once_share_one_folder(machine, built_text):
    assert machine.chat_at_once(4) == [built_text] * 4
    (folder,) = (path for path in machine.cache.iterdir() if path.is_dir())
    assert list(folder.glob("*.part")) == []


def cut_short(folder):
    os.truncate(folder / PLUGIN_FILE, 100_000)


def flip_a_byte(folder):
    library = next(folder.glob("libggml-base*"))
    content = bytearray(library.read_bytes())
    content[len(content) // 2] ^= 0xFF
    library.write_bytes(content)


def half_write(folder):
    for path in sorted(folder.iterdir())[::2]:
        path.unlink()
    (folder / ".tmpAbC123.part").write_bytes(b"\x7fELF")


def add_a_stray_back_end(folder):
    (folder / "libggml-cpu-stray.so").write_bytes(b"\x7fELF")


def put_a_folder_for_a_file(folder):
    (folder / PLUGIN_FILE).unlink()
    (folder / PLUGIN_FILE).mkdir()


@pytest.mark.parametrize(
    "damage", [cut_short, flip_a_byte, half_write, add_a_stray_back_end, put_a_folder_for_a_file]
)
def test_a_damaged_cache_is_mended(machine, built_text, damage):
    def contents():
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    folder = libraries_folder(machine.doctor())
    intact = contents()
    damage(folder)
    assert machine.chat_at_once(2) == [built_text] * 2
    is_mended = contents() == intact
    assert is_mended


def test_companions_beside_it_are_used(machine, built_text):
    machine.extract_companions()
    assert libraries_folder(machine.doctor()) == machine.loader.parent
    assert machine.chat().stdout == built_text
    assert not machine.cache.exists()


def test_damaged_companions_give_way_to_the_built_in_copy(machine):
    machine.extract_companions()
    cut_short(machine.loader.parent)
    report = machine.doctor()
    assert libraries_folder(report).parent == machine.cache
    assert f"{PLUGIN_FILE} is damaged" in report["stderr"]


def test_the_cache_variable_comes_first(machine):
    machine.env |= {"LLAMA_CPP_CACHE_DIR": "näher dran", "XDG_CACHE_HOME": str(machine.temp)}
    assert libraries_folder(machine.doctor()).parent == machine.work / "näher dran"
    del machine.env["LLAMA_CPP_CACHE_DIR"]
    assert libraries_folder(machine.doctor()).parent == machine.temp / "remotemedia/llama-cpp"


@pytest.fixture
def protect(machine, monkeypatch):
    """Makes folders read-only for `llama-node`, also when the tests run as root."""
    if os.geteuid() == 0:
        command = program.command
        bound = [shutil.which("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-all"]
        monkeypatch.setattr(program, "command", lambda *words: bound + command(*words))
    yield lambda *folders: subprocess.run(["chmod", "-R", "a-w", *folders], check=True)
    subprocess.run(["chmod", "-R", "u+w", machine.folder], check=True)


def test_an_intact_cache_may_be_read_only(machine, protect):
    folder = libraries_folder(machine.doctor())
    protect(machine.folder)
    assert libraries_folder(machine.doctor()) == folder


def test_a_read_only_folder_gives_way_to_the_next(machine, protect, built_text):
    cut_short(libraries_folder(machine.doctor()))
    protect(machine.home)
    report = machine.doctor()
    assert libraries_folder(report).parent == machine.loader.parent / "llama-cpp-cache"
    assert f"cannot use the cache in {machine.cache}" in report["stderr"]

    shutil.rmtree(machine.loader.parent / "llama-cpp-cache")
    protect(machine.loader.parent)
    private = libraries_folder(machine.doctor()).parent
    assert private.parent == machine.temp
    assert private.stat().st_mode & 0o777 == 0o700
    assert machine.chat().stdout == built_text


def test_a_temporary_folder_that_others_can_write_to_is_refused(machine, protect):
    shared = machine.temp / f"remotemedia-llama-cpp-{os.geteuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    protect(machine.home, machine.loader.parent)
    assert "other users can write to it" in machine.doctor(status=1)["notes"][0]


def test_with_no_usable_folder_a_node_fails_with_the_cause(machine, protect):
    protect(machine.folder)
    error = machine.run("chat", model("tiny-llama"), "hello", status=1).stderr.splitlines()[-1]
    assert "Permission denied" in error
    assert "set LLAMA_CPP_CACHE_DIR" in error
