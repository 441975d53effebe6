"""What a Linux file may need from a user's machine."""

import subprocess
import sys

from staging import ROOT, compile_library

CALLER = "void new_call(void); void call(void) { new_call(); }"


def stage(library, folder):
    command = [sys.executable, ROOT / "scripts/release/stage.py", library, folder / "staged.so"]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_library_that_a_user_may_lack_is_refused(tmp_path):
    other = compile_library(tmp_path / "libother.so.1", "void new_call(void) {}")
    result = stage(compile_library(tmp_path / "loader.so", CALLER, other), tmp_path)
    assert result.returncode == 1
    assert "needs libother.so.1" in result.stderr


def test_a_runtime_that_is_newer_than_debian_12_has_is_named(tmp_path):
    versions = tmp_path / "versions"
    for version, is_newer in [("GLIBC_2.36", False), ("GLIBC_2.38", True)]:
        versions.write_text(f"{version} {{ new_call; }};")
        options = [f"-Wl,--version-script={versions}"]
        libm = compile_library(tmp_path / "libm.so.6", "void new_call(void) {}", *options)
        result = stage(compile_library(tmp_path / "loader.so", CALLER, libm), tmp_path)
        assert result.returncode == 0
        assert (f"needs {version}, so it will not load on Debian 12" in result.stderr) == is_newer
