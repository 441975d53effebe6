"""The release file's Vulkan back end, on Mesa's software device."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import program
from harness import model
from pipeline import CACHE, EXAMPLES
from staging import ROOT, compile_library

HERE = Path(__file__).parent


def mesa_driver():
    (manifest,) = Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json")
    return manifest


@pytest.fixture
def on_mesa(machine):
    machine.env |= {
        "VK_ICD_FILENAMES": str(mesa_driver()),
        "GGML_VK_VISIBLE_DEVICES": "0",
        # Compiling the shaders takes most of the time.
        "MESA_SHADER_CACHE_DIR": str(CACHE / "mesa"),
    }
    return machine


def run_scenario(machine, name):
    paths = {"PYTHONPATH": f"{EXAMPLES}:{ROOT / 'tests/host'}", "LLAMA_CPP_DEV_CACHE": str(CACHE)}
    command = [sys.executable, "-B", HERE / "vulkan_program.py", machine.loader, name]
    result = subprocess.run(
        command, cwd=machine.work, env=machine.env | paths, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("scenario", ["all_nodes", "one_after_another"])
def test_several_engines_give_the_results_of_the_cpu(on_mesa, scenario):
    run_scenario(on_mesa, scenario)


@pytest.mark.timeout(1200)
def test_a_lost_gpu_fails_the_turn_and_the_next_one_runs_on_the_cpu(on_mesa):
    manifest = json.loads(mesa_driver().read_text())
    failing = compile_library(on_mesa.temp / "failing.so", (HERE / "failing_driver.c").read_text())
    on_mesa.env |= {
        "REAL_DRIVER": manifest["ICD"]["library_path"],
        "DEVICE_LOST": str(on_mesa.temp / "lost"),
        "VK_ICD_FILENAMES": str(on_mesa.temp / "failing.json"),
    }
    manifest["ICD"]["library_path"] = str(failing)
    (on_mesa.temp / "failing.json").write_text(json.dumps(manifest))
    run_scenario(on_mesa, "lost_device")


@pytest.mark.parametrize("has_software_device", [True, False])
def test_with_no_driver_or_an_unasked_software_device_it_runs_on_the_cpu(
    machine, built_text, has_software_device
):
    drivers = mesa_driver() if has_software_device else machine.temp / "none.json"
    machine.env["VK_ICD_FILENAMES"] = str(drivers)
    result = machine.chat()
    assert result.stdout == built_text
    assert "the vulkan back end gives no device: no driver offers a GPU" in result.stderr


def test_it_brings_its_own_loader_for_a_system_without_one(on_mesa):
    # An empty file hides the system's.
    (on_mesa.temp / "libvulkan.so.1").touch()
    on_mesa.env["LD_LIBRARY_PATH"] = str(on_mesa.temp)
    assert "Vulkan0" in [device["name"] for device in on_mesa.doctor()["devices"]]


def test_no_driver_is_opened_when_no_offload_is_wanted(on_mesa):
    on_mesa.env["LD_DEBUG"] = "files"
    assert "libvulkan_lvp" not in on_mesa.chat("-p", "backend.gpu_offload=none").stderr
    assert "libvulkan_lvp" in on_mesa.doctor()["stderr"]


def test_the_plan_names_the_device(on_mesa):
    params = {"model_path": model("tiny-llama")}
    manifest = {"nodes": [{"id": "llm", "node_type": "LlamaCppGenerationNode", "params": params}]}
    result = program.run("plan", "--json", "-", stdin=json.dumps(manifest), env=on_mesa.env)
    plan = json.loads(result.stdout)["llm"]
    assert [device["device"] for device in plan["devices"]] == ["Vulkan0", "CPU"]
    assert plan["gpu_layers"] == 4
