"""release-local.sh and publish.sh."""

import hashlib
import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from staging import COMPANIONS, LOADER, PLATFORM, ROOT, TAG, script


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def platforms(manifest):
    return json.loads(manifest.read_bytes())["platforms"]


def test_a_dry_run_stages_the_assets_and_keeps_other_platforms(release):
    checksums = [f"{LOADER}.sha256", f"{COMPANIONS}.sha256"]
    assert {path.name for path in release.iterdir()} == {
        LOADER,
        COMPANIONS,
        *checksums,
        "release-manifest.json",
    }
    subprocess.run(["sha256sum", "--check", "--strict", *checksums], cwd=release, check=True)
    # The CPU back ends that `--few-cpus` leaves out add about 1.1 MB.
    assert (release / LOADER).stat().st_size <= 25_000_000 - 1_500_000

    staged = platforms(release / "release-manifest.json")
    assert staged["riscv64-linux"]["file"] == "earlier.so"
    assert staged[PLATFORM] == {
        "file": LOADER,
        "sha256": sha256(release / LOADER),
        "companions": COMPANIONS,
        "companions_sha256": sha256(release / COMPANIONS),
    }


def test_the_licences_travel_with_the_libraries(release):
    with tarfile.open(release / COMPANIONS) as archive:
        notices = archive.extractfile("llama-cpp-NOTICES.txt").read().decode()
    for holder in [
        "llama.cpp and ggml",
        "libgomp",
        "Vulkan-Loader",
        "minijinja",
        "ring",
        "nlohmann/json",
    ]:
        assert f"\n{holder}" in notices


@pytest.fixture
def checkout(tmp_path):
    """A repository with the scripts and the version files, in which nothing can be built."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ["Cargo.toml", "plugin.toml"]:
        shutil.copy(ROOT / name, tmp_path)
    git(tmp_path, "init")
    git(tmp_path, "add", ".")
    git(tmp_path, "-c", "user.name=test", "-c", "user.email=test@invalid", "commit", "-m", "Start")
    return tmp_path


def git(folder, *arguments):
    subprocess.run(["git", *arguments], cwd=folder, check=True, capture_output=True)


def refusal(checkout, *arguments):
    return script("release-local.sh", *arguments, root=checkout, status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["v9.9.9", "--dry-run"], f"the tag is v9.9.9, but Cargo.toml has version {TAG[1:]}"),
        ([TAG[1:], "--dry-run"], "the tag must look like v1.2.3"),
        ([TAG, "--dry-run", "--platform", "riscv64-linux"], f"this machine builds {PLATFORM}"),
        ([TAG, "--platform", "aarch64-macos"], "publish aarch64-macos from a Mac"),
        ([TAG, "--dry-run", "--cuda", "--platform", "x86_64-windows"], "--cuda is for Linux"),
        ([TAG, "--dry-run", "--out"], "--out needs a folder"),
        ([TAG, "--few-cpus"], "--few-cpus needs --dry-run"),
        ([TAG, "--dryrun"], "unknown option --dryrun"),
        ([TAG, TAG], "one tag is expected"),
        ([TAG], f"there is no git tag {TAG}"),
    ],
)
def test_a_mistake_is_refused_before_any_build(checkout, arguments, cause):
    assert cause in refusal(checkout, *arguments)
    assert not (checkout / "dist").exists()


def test_the_two_version_files_must_agree(checkout):
    (checkout / "plugin.toml").write_text('[plugin]\nversion = "9.9.9"\n')
    assert "plugin.toml has version 9.9.9" in refusal(checkout, TAG, "--dry-run")


def test_a_release_is_built_only_from_its_tag(checkout):
    git(checkout, "tag", TAG)
    (checkout / "scripts/demo.sh").unlink()
    assert f"the checkout differs from the tag {TAG}" in refusal(checkout, TAG)


@pytest.fixture
def publish(tmp_path):
    """Publishes made-up assets of one platform to the folder `published`."""
    (tmp_path / "gh").symlink_to(Path(__file__).with_name("fake_gh.sh"))
    variables = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "FAKE_RELEASE": str(tmp_path / "published"),
    }

    def run(platform, extension, manifest, status=0):
        loader = tmp_path / f"libllama-cpp-{platform}.{extension}"
        for name in [loader.name, f"{loader.stem}-companions.tar.gz"]:
            (tmp_path / name).write_text(name)
            (tmp_path / f"{name}.sha256").touch()
        return script("release/publish.sh", TAG, manifest, loader, status=status, **variables)

    return run


def test_machines_that_publish_in_turn_add_to_one_manifest(publish, tmp_path):
    publish("aarch64-macos", "dylib", tmp_path / "on-the-mac.json")
    publish("x86_64-windows", "dll", tmp_path / "on-windows.json")

    published = tmp_path / "published"
    listed = platforms(published / "release-manifest.json")
    assert list(listed) == ["aarch64-darwin", "aarch64-macos", "x86_64-windows"]
    assert listed == platforms(tmp_path / "on-windows.json")
    for entry in listed.values():
        assert sha256(published / entry["file"]) == entry["sha256"]
        assert sha256(published / entry["companions"]) == entry["companions_sha256"]
    assert (tmp_path / "published.log").read_text().split()[-1] == "release-manifest.json"


def test_the_platforms_of_another_version_are_left_out(publish, tmp_path):
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps({"version": "v0.0.1", "platforms": {"aarch64-linux": {}}}))
    publish("x86_64-linux", "so", manifest)
    assert list(platforms(manifest)) == ["x86_64-linux"]


def test_a_broken_manifest_is_kept_and_nothing_is_uploaded(publish, tmp_path):
    manifest = tmp_path / "manifest.json"
    manifest.write_text("<<<<<<< HEAD")
    assert "is not a release manifest" in publish("x86_64-linux", "so", manifest, status=1).stderr
    assert manifest.read_text() == "<<<<<<< HEAD"
    assert not (tmp_path / "published.log").exists()
