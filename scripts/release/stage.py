"""Turns the built loader into a release asset: stage.py BUILT_LOADER ASSET."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from checksums import write_checksum_file

# The host gives a download 60 seconds.
SIZE_LIMIT = 25_000_000


def copy_stripped(source: Path, target: Path) -> Path:
    # A running host may have the old file mapped, so it is not written over.
    target.unlink(missing_ok=True)
    shutil.copyfile(source, target)
    if sys.platform == "darwin":
        subprocess.run(["strip", "-x", target], check=True)
        # Apple silicon runs no code without a signature, and stripping spoils the linker's.
        subprocess.run(["codesign", "--force", "--sign", "-", target], check=True)
    elif sys.platform == "linux":
        subprocess.run([os.environ.get("STRIP", "strip"), "--strip-unneeded", target], check=True)
    return target


def main() -> None:
    built, asset = map(Path, sys.argv[1:])
    size = copy_stripped(built, asset).stat().st_size
    if size > SIZE_LIMIT:
        asset.unlink()
        sys.exit(f"error: {asset.name} has {size:,} bytes, and the limit is {SIZE_LIMIT:,}")
    write_checksum_file(asset)


if __name__ == "__main__":
    main()
