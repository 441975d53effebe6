"""The arm64 release file under qemu, against the native build. scripts/test-arm64.sh runs this."""

import json
import os
import subprocess

import pytest

import program
from harness import cosine, model

# A Raspberry Pi 4, and a Raspberry Pi 5, whose instructions a Jetson Orin has too.
pytestmark = pytest.mark.parametrize(
    ("cpu", "variant"), [("cortex-a72", "armv8.0_1"), ("cortex-a76", "armv8.2_2")]
)


@pytest.fixture
def run(cpu, tmp_path):
    def run(*arguments):
        command = ["qemu-aarch64", "-cpu", cpu, os.environ["ARM64_PROGRAM"], *arguments]
        env = {"LLAMA_CPP_PLUGIN": os.environ["ARM64_PLUGIN"], "LLAMA_CPP_CACHE_DIR": str(tmp_path)}
        result = subprocess.run(command, env=os.environ | env, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_it_generates_and_embeds_as_the_native_build_does(run, variant):
    assert json.loads(run("doctor", "--json"))["cpu_variant"] == variant

    chat = ["chat", "--raw", model("smollm2-q4_1"), "The capital of France is", *program.greedy(2)]
    assert run(*chat) == program.run(*chat).stdout == " Paris.\n"

    embed = ["embed", model("minilm"), "The cat sat on the mat."]
    vectors = [json.loads(line)["embedding"] for line in (run(*embed), program.run(*embed).stdout)]
    assert cosine(*vectors) > 0.9999
