#!/usr/bin/env bash
# Cross-builds the arm64 Linux release on x86-64 Debian, and runs it under qemu against the native build.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
# shellcheck source=scripts/release/common.sh
source "$root/scripts/release/common.sh"
# shellcheck source=scripts/release/cross.sh
source "$root/scripts/release/cross.sh"
cd "$root"

install_build_tools
install_packages qemu-user
install_rust
install_host test
build_plugin --workspace --lib --bins
make_assets smollm2-q4_1 minilm

LLAMA_CPP_CARGO_SELECTION='--workspace --lib --bins' \
    scripts/release-local.sh "v$(version_in plugin.toml)" --dry-run --platform aarch64-linux --out "$target/arm64"

step "Running it under qemu"
# With the cross compiler's dynamic linker and the system's arm64 libc, starting a thread hangs.
export QEMU_LD_PREFIX=$arm64_root QEMU_SET_ENV=LD_LIBRARY_PATH=$arm64_root/lib
export ARM64_PLUGIN=$target/arm64/libllama-cpp-aarch64-linux.so
export ARM64_PROGRAM=$target/cross/aarch64-unknown-linux-gnu/release/llama-node
"$python" -m pytest tests/platforms/test_arm64.py
