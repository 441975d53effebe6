"""Configures llama.cpp in an empty folder, as a first build does."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# What llama-cpp-sys-4 passes, less its compiler flags.
OPTIONS = {
    "ON": [
        "BUILD_SHARED_LIBS",
        "GGML_OPENMP",
        "GGML_RPC",
        "LLAMA_BUILD_COMMON",
        "LLAMA_BUILD_TOOLS",
    ],
    "OFF": ["GGML_NATIVE", "LLAMA_OPENSSL"]
    + [f"LLAMA_BUILD_{part}" for part in ("APP", "EXAMPLES", "SERVER", "TESTS")],
}
PIXTRAL = "tools/mtmd/models/pixtral.cpp"


@pytest.fixture(scope="module")
def crate():
    command = ["cargo", "metadata", "--locked", "--format-version=1"]
    metadata = json.loads(subprocess.check_output(command, cwd=ROOT))
    (package,) = (it for it in metadata["packages"] if it["name"] == "llama-cpp-sys-4")
    return Path(package["manifest_path"]).parent


class Build:
    """Like a target folder, it lies inside a git repository."""

    def __init__(self, folder, crate):
        self.ours, self.source = folder / "cmake", folder / "out/llama.cpp"
        self.kept = folder / "kept"
        shutil.copytree(ROOT / "cmake", self.ours)
        shutil.copytree(crate / "llama.cpp", self.source)
        for patch in sorted(crate.glob("patches/*.patch")):
            subprocess.run(["git", "apply", patch], cwd=self.source, check=True)
        subprocess.run(["git", "init", "--quiet", folder], check=True)
        (self.kept / "build").mkdir(parents=True)

    def configure(self, program=None, succeeds=True, **variables):
        options = [f"-D{name}={value}" for value, names in OPTIONS.items() for name in names]
        toolchain = self.ours / "toolchain.cmake"
        options += ["-DCMAKE_BUILD_TYPE=Release", f"-DCMAKE_TOOLCHAIN_FILE={toolchain}"]
        result = subprocess.run(
            [program or self.ours / "build-once.sh", self.source, "-B", ".", *options],
            cwd=self.kept / "build",
            env={"PATH": os.environ["PATH"], "CMAKE_TOOLCHAIN_FILE": toolchain} | variables,
            capture_output=True,
            text=True,
        )
        assert (result.returncode == 0) == succeeds, result.stderr
        return result.stdout + result.stderr

    def cpu_variants(self):
        targets = (self.kept / "tree/Makefile").read_text().splitlines()
        return {it.split(":")[0] for it in targets if it.startswith("ggml-cpu-") and "/" not in it}

    def has_every_patch(self, source):
        patches = sorted(self.ours.glob("patches/*.patch"), reverse=True)
        command = ["git", "--git-dir=none", "apply", "--reverse", "--check"]
        results = [subprocess.run([*command, patch], cwd=source).returncode for patch in patches]
        return set(results) == {0}


@pytest.fixture
def build(tmp_path, crate):
    return Build(tmp_path, crate)


def test_llama_cpp_configures_in_an_empty_folder(build):
    build.configure()
    assert len(build.cpu_variants()) > 5
    assert "ggml_fill(ctx0, tok" in (build.kept / "source" / PIXTRAL).read_text()
    assert build.has_every_patch(build.kept / "source")


def test_plain_cmake_patches_it_too_as_on_a_mac(build):
    for _ in range(2):
        build.configure("cmake")
        assert build.has_every_patch(build.source)
    command = ["cmake", "--build", build.kept / "build", "--target", "tell-cargo"]
    lines = subprocess.check_output(command, text=True).splitlines()
    assert f"cargo:rerun-if-changed={build.ours}" in lines


def test_a_patch_that_does_not_apply_stops_every_try_with_its_name(build):
    path = build.source / PIXTRAL
    path.write_text(
        path.read_text().replace("ggml_scale(ctx0, tok, 0.0)", "ggml_scale(ctx0, tok, 0)")
    )
    for _ in range(2):
        output = " ".join(build.configure(succeeds=False).split())
        assert "04-zero-pixtral-row-breaks.patch does not apply" in output


def test_a_changed_patch_starts_the_build_from_nothing(build):
    build.configure()
    (leftover := build.kept / "tree/leftover").touch()
    build.configure()
    assert leftover.exists()

    next(build.ours.glob("patches/*pixtral*")).unlink()
    build.configure()
    assert not leftover.exists()
    assert (build.kept / "source" / PIXTRAL).read_text() == (build.source / PIXTRAL).read_text()


def test_a_build_for_this_processor_is_completed_later_and_never_undone(build):
    watched = "cargo:rerun-if-env-changed=PLUGIN_THIS_CPU"
    build.configure()
    every = build.cpu_variants()
    one = min(name for name in every if not name.endswith("-feats")).removeprefix("ggml-cpu-")
    assert watched not in build.configure(PLUGIN_THIS_CPU=one)
    assert build.cpu_variants() == every

    shutil.rmtree(build.kept / "tree")
    assert watched in build.configure(PLUGIN_THIS_CPU=one)
    assert build.cpu_variants() == {f"ggml-cpu-{one}", f"ggml-cpu-{one}-feats"}
    build.configure()
    assert build.cpu_variants() == every


def test_a_release_adds_every_back_end_to_the_few_of_the_tests(build):
    def configured():
        return {it.removeprefix("ggml-cpu-") for it in build.cpu_variants() if "-feats" not in it}

    def add(which):
        # Configures, and compiles nothing.
        steps = 'llama_root() { echo "$target"; }; build_llama_targets() { :; }; add_cpu_variants'
        command = ["bash", "-ec", f"source scripts/setup.sh; {steps} {which}"]
        variables = {"CARGO_TARGET_DIR": build.kept, "LLAMA_CPU_VARIANT": own}
        subprocess.run(command, cwd=ROOT, env=os.environ | variables, check=True)
        return configured()

    build.configure()
    every = configured()
    own = min(every)
    build.configure(LLAMA_CPU_VARIANT=own)
    for folder in ["bin", "release/deps"]:
        (build.kept / folder).mkdir(parents=True, exist_ok=True)
    (build.kept / "bin/libggml-cpu-x64.so").touch()

    assert add("few") == {own, "x64", "sapphirerapids"} & every
    assert (build.kept / "release/deps/libggml-cpu-x64.so").exists()
    assert add("all") == every
    assert add("few") == every


def test_each_patch_gives_its_reason_and_the_version_is_pinned(crate):
    for patch in ROOT.glob("cmake/patches/*.patch"):
        subject, reason = patch.read_text().partition("\n--- a/")[0].strip().split("\n\n")
        assert subject.endswith(".") and len(reason) > 40, patch.name
    version = crate.name.removeprefix("llama-cpp-sys-4-")
    manifest = (ROOT / "crates/llama/Cargo.toml").read_text()
    assert manifest.count("llama-cpp-sys-4 = ") == manifest.count(f'version = "={version}"') > 0
