#!/usr/bin/env bash
# Cross-links the macOS release on x86-64 Debian, with no Metal, and reads its load commands.
# It runs none of it.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
# shellcheck source=scripts/release/common.sh
source "$root/scripts/release/common.sh"

(($# == 0)) || fail "usage: scripts/check-macos.sh"
cd "$root"

scripts/release-local.sh "v$(version_in plugin.toml)" --dry-run --platform aarch64-macos --out "$target/macos"

step "Reading the staged file"
install_host test
MACOS_PLUGIN=$target/macos/libllama-cpp-aarch64-macos.dylib PATH=$(llvm-config --bindir):$PATH \
    "$python" -m pytest tests/platforms/test_macos.py
