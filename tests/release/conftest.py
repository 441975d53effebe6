import json
import subprocess
from pathlib import Path

import pytest

import program
from machine import Machine, chat_arguments
from pipeline import PLUGIN
from staging import ROOT, TAG, Server, compile_library, script

DRY_RUN = [TAG, "--dry-run", "--few-cpus"]
EARLIER_PLATFORM = {"riscv64-linux": {"file": "earlier.so", "sha256": "0" * 64}}


def tracked_changes():
    return subprocess.run(["git", "diff"], cwd=ROOT, check=True, capture_output=True).stdout


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The assets of a release, staged in a folder that held another platform's manifest."""
    assets = tmp_path_factory.mktemp("release") / "with a space"
    assets.mkdir()
    manifest = {"name": "llama-cpp", "version": TAG, "platforms": EARLIER_PLATFORM}
    (assets / "release-manifest.json").write_text(json.dumps(manifest))
    before = tracked_changes()
    script("release-local.sh", *DRY_RUN, "--out", assets, CARGO_NET_OFFLINE="true")
    assert tracked_changes() == before, "a dry run changed a tracked file"
    return assets


@pytest.fixture(scope="session")
def cuda_release(tmp_path_factory):
    """The assets of a CUDA release whose CUDA libraries are stand-ins."""
    cuda, assets = tmp_path_factory.mktemp("cuda"), tmp_path_factory.mktemp("cuda-release")
    runtime = "int cudaRuntimeGetVersion(int *version) { *version = 13000; return 0; }"
    compile_library(
        cuda / "libggml-cuda.so",
        Path(__file__).with_name("stand_in_backend.c").read_text(),
        compile_library(cuda / "libcudart.so.13", runtime),
        *PLUGIN.parent.glob("libggml*-rm.so.0"),
        "-Wl,--no-as-needed",
        compile_library(tmp_path_factory.mktemp("stub") / "libcuda.so.1", ""),
    )
    arguments = [*DRY_RUN, "--cuda", "--no-vulkan", "--out", assets]
    script("release-local.sh", *arguments, LLAMA_CPP_CUDA_DIR=str(cuda))
    return assets


@pytest.fixture
def machine(release, tmp_path):
    with Server(release) as server:
        yield Machine(tmp_path, release, server)


@pytest.fixture(scope="session")
def built_text():
    """What the plain build prints for `Machine.chat`."""
    text = program.run(*chat_arguments()).stdout
    assert len(text) > 10
    return text
