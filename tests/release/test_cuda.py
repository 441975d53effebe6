"""How a CUDA release finds its back end. The driver and the back end are stand-ins."""

import os
import shutil
import socket
import subprocess
import time

import pytest

import program
from harness import model
from machine import Machine
from pipeline import PLUGIN
from staging import COMPANIONS, Server, compile_library

NO_DEVICE = "the cuda back end gives no device: the stand-in has no device"


@pytest.fixture
def machine(cuda_release, tmp_path):
    """Has a recent driver, and a server of its own copy of the assets."""
    assets = shutil.copytree(cuda_release, tmp_path / "assets")
    with Server(assets) as server:
        machine = Machine(tmp_path, assets, server)
        machine.env["LD_LIBRARY_PATH"] = str(tmp_path / "driver")
        install_driver(machine, 13010)
        yield machine


def install_driver(machine, version):
    source = f"int cuDriverGetVersion(int *version) {{ *version = {version}; return 0; }}"
    return compile_library(machine.folder / "driver/libcuda.so.1", source)


@pytest.fixture
def gpu(machine):
    """Gives the stand-in back end a device that really computes."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = ["--host", "127.0.0.1", "--port", str(port), "--threads", "1"]
    with subprocess.Popen([program.llama_tool("ggml-rpc-server"), *options]) as server:
        while server.poll() is None and not is_listening(port):
            time.sleep(0.02)
        machine.env["STAND_IN_DEVICE"] = f"127.0.0.1:{port}"
        yield
        server.kill()


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def runs_on_the_cpu(machine, built_text):
    """Returns what was logged."""
    result = machine.chat()
    assert result.stdout == built_text
    assert "CPU" in result.stderr
    return result.stderr


def test_it_is_downloaded_once_and_takes_the_layers(machine, gpu):
    for _ in range(2):
        report = machine.doctor(model("tiny-llama"))
        assert [device["kind"] for device in report["devices"]].count("gpu") == 1
        assert report["model"]["gpu_layers"] == report["model"]["layers"]
    exact = {"backend.cache_type_k": "f32", "backend.cache_type_v": "f32"}
    exact = program.params(**exact, **{"backend.flash_attention": "false"})
    on_the_cpu = machine.chat(*exact, "-p", "backend.gpu_offload=none").stdout
    assert machine.chat(*exact).stdout == on_the_cpu
    assert machine.server.requests == [COMPANIONS]


def test_processes_that_start_at_once_download_it_once(machine, built_text):
    assert machine.chat_at_once(3) == [built_text] * 3
    assert machine.server.requests == [COMPANIONS]


def test_a_damaged_download_is_fetched_again(machine):
    assert NO_DEVICE in machine.doctor()["notes"][0]
    os.truncate(next(machine.cache.glob("*/libggml-cuda.so")), 1000)
    assert NO_DEVICE in machine.doctor()["notes"][0]
    assert machine.server.requests == [COMPANIONS] * 2


def test_companions_beside_it_spare_the_download(machine, gpu):
    machine.extract_companions()
    report = machine.doctor(model("tiny-llama"))
    assert report["model"]["gpu_layers"] > 0
    assert f"the CUDA libraries are in {machine.loader.parent / 'cuda'}" in report["notes"]
    assert machine.server.requests == []


def test_nothing_is_downloaded_when_no_offload_is_wanted(machine, built_text):
    result = machine.chat("-p", "backend.gpu_offload=none")
    assert result.stdout == built_text
    assert "CUDA" not in result.stderr
    assert machine.server.requests == []


def test_the_off_switch_says_what_to_extract_where(machine, built_text):
    machine.env["LLAMA_CPP_NO_DOWNLOAD"] = "1"
    log = runs_on_the_cpu(machine, built_text)
    assert f"{COMPANIONS} into {machine.loader.parent}" in log
    assert machine.server.requests == []


def test_with_no_driver_it_says_so(machine, built_text):
    # An empty file also hides a real driver.
    os.truncate(install_driver(machine, 0), 0)
    assert "no NVIDIA driver" in runs_on_the_cpu(machine, built_text)
    assert machine.server.requests == []


def test_an_old_driver_is_named(machine, built_text):
    install_driver(machine, 12040)
    assert "supports CUDA 12.4, and this release needs 13.0" in runs_on_the_cpu(machine, built_text)
    assert machine.server.requests == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "its SHA-256 is"),
        (lambda data: data[:999], "999 bytes on the server"),
        (lambda data: data * 2, "bytes on the server"),
    ],
    ids=["altered", "cut short", "too long"],
)
def test_another_archive_is_refused_and_not_kept(machine, built_text, change, cause):
    archive = machine.assets / COMPANIONS
    archive.write_bytes(change(archive.read_bytes()))
    assert cause in runs_on_the_cpu(machine, built_text)
    assert list(machine.cache.glob("*/*cuda*")) == []
    assert machine.server.requests == [COMPANIONS]


def test_a_busy_server_is_asked_again(machine):
    machine.server.refusals = [429, 503]
    assert NO_DEVICE in machine.doctor()["notes"][0]
    assert machine.server.requests == [COMPANIONS] * 3


def test_a_missing_archive_is_tried_again_at_the_next_start(machine, built_text):
    aside = (machine.assets / COMPANIONS).rename(machine.temp / COMPANIONS)
    assert "the server answered 404" in runs_on_the_cpu(machine, built_text)
    aside.rename(machine.assets / COMPANIONS)
    assert NO_DEVICE in runs_on_the_cpu(machine, built_text)


def test_a_broken_library_beside_it_is_never_opened(machine, built_text):
    machine.extract_companions()
    os.truncate(machine.loader.parent / "cuda/libggml-cuda.so", 1000)
    machine.env["LLAMA_CPP_NO_DOWNLOAD"] = "1"
    assert "libggml-cuda.so is damaged" in runs_on_the_cpu(machine, built_text)


def test_a_library_that_cannot_be_linked_is_not_downloaded_again(machine, built_text):
    # Something else in the process has the runtime's name, and lacks its functions.
    machine.env["LD_PRELOAD"] = str(compile_library(machine.temp / "libcudart.so.13", ""))
    for _ in range(2):
        assert "cudaRuntimeGetVersion" in runs_on_the_cpu(machine, built_text)
    assert machine.server.requests == [COMPANIONS]


def test_a_plain_build_says_why_a_gpu_back_end_beside_it_fails(machine, built_text):
    for library in [
        PLUGIN,
        *PLUGIN.parent.glob("lib*-rm.so.0"),
        *PLUGIN.parent.glob("libggml*.so"),
    ]:
        (machine.temp / library.name).symlink_to(library)
    (machine.temp / "libggml-vulkan.so").write_text("not a library")
    machine.env["LLAMA_CPP_PLUGIN"] = str(machine.temp / PLUGIN.name)
    log = runs_on_the_cpu(machine, built_text)
    assert "the vulkan back end gives no device" in log
    assert "file too short" in log
