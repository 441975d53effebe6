"""What is compiled again, and what is not."""

import json
import os
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def units(*selection):
    """What Cargo would compile."""
    command = ["cargo", "build", "--release", "--locked", "-Zunstable-options", "--unit-graph"]
    env = os.environ | {"RUSTC_BOOTSTRAP": "1"}
    graph = json.loads(subprocess.check_output([*command, *selection], cwd=ROOT, env=env))
    return {
        (it["pkg_id"], it["target"]["name"], it["mode"], *it["features"], str(it["profile"]))
        for it in graph["units"]
    }


def test_the_tests_reuse_all_that_the_demo_compiled():
    demo = units("--lib")
    assert len(demo) > 200
    assert demo - units("--workspace", "--lib", "--bins", "--tests") == set()


def test_ci_starts_from_nothing_when_the_native_build_changes(tmp_path):
    names = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT)
    for name in names.decode().splitlines():
        if (ROOT / name).exists():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    (tmp_path / "scripts/lint.sh").write_text("")
    (tmp_path / "scripts/test.sh").write_text(
        'if [ -e "$CARGO_TARGET_DIR/built" ]; then echo warm; else echo cold; fi\n'
        'touch "$CARGO_TARGET_DIR/built"\n'
    )

    def run_after_changing(name, old="\n", new="\n\n"):
        path = tmp_path / name
        path.write_text(path.read_text().replace(old, new, 1))
        env = os.environ | {"CARGO_TARGET_DIR": str(tmp_path / "target")}
        return subprocess.check_output(["bash", tmp_path / ".ci/run"], env=env, text=True).split()[
            -1
        ]

    assert run_after_changing("README.md") == "cold"
    assert run_after_changing("src/lib.rs") == "warm"
    for name in [
        ".cargo/config.toml",
        "cmake/toolchain.cmake",
        "cmake/patches/04-zero-pixtral-row-breaks.patch",
        "crates/llama/Cargo.toml",
        "crates/llama/build.rs",
        "scripts/setup.sh",
    ]:
        assert run_after_changing(name) == "cold", name
    entry = 'name = "cmake"\nversion = "'
    assert run_after_changing("Cargo.lock", entry, f"{entry}1") == "cold"
