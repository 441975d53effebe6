"""Turns the built loader into a release asset: stage.py BUILT_LOADER ASSET [--any-size]."""

import sys
from pathlib import Path

from binaries import copy_stripped
from checksums import write_checksum_file
from systems import system_of

# The host gives a download 60 seconds.
SIZE_LIMIT = 25_000_000


def main() -> None:
    built, asset = map(Path, sys.argv[1:3])
    size = copy_stripped(built, asset).stat().st_size
    if size > SIZE_LIMIT and "--any-size" not in sys.argv[3:]:
        asset.unlink()
        sys.exit(f"error: {asset.name} has {size:,} bytes, and the limit is {SIZE_LIMIT:,}")
    system_of(asset).check([asset], None)
    write_checksum_file(asset)


if __name__ == "__main__":
    main()
