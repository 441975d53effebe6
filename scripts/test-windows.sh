#!/usr/bin/env bash
# Cross-builds the Windows release on x86-64 Debian, and runs it under Wine against the native build.
#
#   test-windows.sh [DIR]
#
# The assets that were tested stay in DIR, by default the target folder's windows/.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
# shellcheck source=scripts/release/common.sh
source "$root/scripts/release/common.sh"

[[ $# -le 1 && ${1:-} != -* ]] || fail "usage: scripts/test-windows.sh [DIR]"
out=$(absolute "${1:-$target/windows}")
cd "$root"

prepare_wine() {
    export WINEPREFIX=$target/wine WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml='
    # Wine reads file names in the locale's encoding.
    export LC_ALL=C.UTF-8
    [[ -e $WINEPREFIX/system.reg ]] || wineboot --init
    # Rust's library takes random numbers from a DLL of Windows 10 that Wine has from version 9 on.
    local dll=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
    if [[ ! -e $dll ]]; then
        printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$WINEPREFIX/random.def"
        x86_64-w64-mingw32-gcc-posix -shared -o "$dll" "$WINEPREFIX/random.def"
    fi
}

install_build_tools
install_packages wine wine64
install_rust
install_host test
build_plugin --workspace --lib --bins
make_assets smollm2-q4_1 minilm gpt2 tiny-llama tiny-hybrid tiny-vision-mmproj

LLAMA_CPP_CARGO_SELECTION='--workspace --lib --bins' \
    scripts/release-local.sh "v$(version_in plugin.toml)" --dry-run --platform x86_64-windows --out "$out"

step "Running it under Wine"
prepare_wine
trap 'wineserver --kill || true' EXIT
WINDOWS_PLUGIN=$out/libllama-cpp-x86_64-windows.dll WINDOWS_PROGRAMS=$target/cross/x86_64-pc-windows-gnu/release \
    "$python" -m pytest tests/platforms/test_windows.py
