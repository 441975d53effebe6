"""The real host installs a release by name, and runs it beside other native code."""

import json
import shutil
import subprocess

import pytest

import program
from pipeline import PLUGIN
from staging import LOADER, ROOT, TAG, compile_library

BASELINE_VARIANTS = {"x64", "sse42", "armv8.0_1", "generic"}


def test_the_host_resolves_it_by_name_in_an_empty_folder(machine, built_text):
    machine.loader.unlink()
    report = machine.host(f"llama-cpp@{TAG}")

    assert machine.server.requests == ["release-manifest.json", LOADER]
    assert report["text"] == built_text.removesuffix("\n")
    best = json.loads(program.run("doctor", "--json").stdout)["cpu_variant"]
    assert report["info"]["cpu_variant"] == best
    assert best not in BASELINE_VARIANTS

    ours = [path for path in report["libraries"] if is_ours(path)]
    for name in ["libllama_cpp_plugin", f"ggml-cpu-{best}", "libggml-base", "libgomp"]:
        assert any(name in path for path in ours), name
    assert [path for path in ours if not path.startswith(str(machine.folder))] == []
    build_tree = (str(ROOT / "target"), str(PLUGIN.parents[1]))
    assert [path for path in report["libraries"] if path.startswith(build_tree)] == []

    # The command line finds what the host has downloaded.
    del machine.env["LLAMA_CPP_PLUGIN"]
    assert machine.chat().stdout == built_text


def is_ours(path):
    name = path.rpartition("/")[2]
    return name.startswith(("libllama", "libggml", "libmtmd", "libgomp"))


@pytest.fixture(scope="module")
def another_ggml(tmp_path_factory):
    """Has the library names and all the functions of our build, and each function aborts."""
    folder = tmp_path_factory.mktemp("another-ggml")
    libraries = []
    for ours in PLUGIN.parent.glob("libggml*-rm.so.0"):
        listing = subprocess.check_output(["nm", "-D", "--defined-only", "-j", ours], text=True)
        names = [name for name in listing.split() if name.startswith(("ggml_", "gguf_"))]
        source = "".join(f"void {name}(void) {{ __builtin_trap(); }}\n" for name in names)
        libraries.append(compile_library(folder / ours.name.replace("-rm", ""), source))
    assert len(libraries) == 2
    return libraries


def test_a_release_runs_in_a_process_with_another_ggml(machine, another_ggml, built_text):
    report = machine.host(machine.loader, *another_ggml)
    assert report["text"] == built_text.removesuffix("\n")
    assert set(map(str, another_ggml)) <= set(report["libraries"])


def test_a_release_ignores_libraries_with_the_names_of_a_plain_build(machine, built_text):
    decoys = [compile_library(machine.temp / ours.name, "") for ours in llama_libraries()]
    machine.env["LD_LIBRARY_PATH"] = str(machine.temp)
    assert machine.host(machine.loader, *decoys)["text"] == built_text.removesuffix("\n")


def test_a_plain_build_refuses_to_start_under_another_ggml(machine, another_ggml):
    refusal = machine.host(PLUGIN, *another_ggml)["refusal"]
    assert f"another copy of ggml or llama.cpp, {another_ggml[0].parent}" in refusal
    assert "release" in refusal


def test_a_plain_build_names_the_companions_that_it_lacks(machine):
    for library in [PLUGIN, *llama_libraries()]:
        shutil.copy(library, machine.temp)
    refusal = machine.host(machine.temp / PLUGIN.name)["refusal"]
    assert f"{machine.temp} has no usable libggml-cpu-" in refusal


def llama_libraries():
    return list(PLUGIN.parent.glob("lib*-rm.so.0"))
