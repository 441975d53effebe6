# shellcheck shell=bash disable=SC2154
# Sets up the compilers that build the other platforms on x86-64 Debian. It needs setup.sh.

arm64_root=/usr/aarch64-linux-gnu

# use_cross_tools PLATFORM: makes Cargo and the packing scripts work for it, in a target folder of its own.
use_cross_tools() {
    # Another compiler must not make the native build start anew.
    target=$target/cross
    export CARGO_TARGET_DIR=$target HOST_CC=gcc HOST_CXX=g++ HOST_AR=ar
    unset PLUGIN_THIS_CPU
    case $1 in
    aarch64-linux) use_arm64_gcc ;;
    x86_64-windows) use_mingw ;;
    aarch64-macos) use_zig ;;
    esac
    export "CMAKE_${CARGO_BUILD_TARGET//-/_}=$root/cmake/build-once.sh"
    set_for_target LINKER "${linker:-$CC}"
    provide_std
}

# set_for_target NAME VALUE: a key of Cargo's `[target.TRIPLE]`.
set_for_target() {
    export "CARGO_TARGET_$(tr 'a-z-' 'A-Z_' <<<"$CARGO_BUILD_TARGET")_$1=$2"
}

# write_program FILE WORD...: a program that runs these words and then its own arguments.
write_program() {
    local text
    text=$(printf '#!/usr/bin/env bash\nexec' && printf ' %q' "${@:2}" && echo ' "$@"')
    mkdir -p "$(dirname "$1")"
    [[ $(cat "$1" 2>/dev/null) == "$text" ]] || echo "$text" >"$1"
    chmod +x "$1"
}

# Compiles Rust's own library from source, where there is no rustup or it cannot reach its server.
provide_std() {
    [[ ! -d $(rustc --print target-libdir --target "$CARGO_BUILD_TARGET") ]] || return 0
    rustup target add "$CARGO_BUILD_TARGET" 2>/dev/null && return
    local version sysroot source overlay
    version=$(rustc --version | cut -d ' ' -f 2)
    sysroot=$(rustc --print sysroot)
    if [[ ! -d $sysroot/lib/rustlib/src/rust/library ]]; then
        source=$cache/rust-src-$version overlay=$target/sysroot-$version
        conda_install "$source" "rust-src=$version"
        mkdir -p "$overlay/lib/rustlib"
        ln -sfn "$sysroot/lib/rustlib/x86_64-unknown-linux-gnu" "$source/lib/rustlib/src" "$overlay/lib/rustlib"
        write_program "$overlay/rustc" "$sysroot/bin/rustc" --sysroot "$overlay"
        export RUSTC=$overlay/rustc
    fi
    export RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_STD=std,panic_unwind
}

use_arm64_gcc() {
    local tool=aarch64-linux-gnu
    install_packages g++-$tool
    export CARGO_BUILD_TARGET=aarch64-unknown-linux-gnu
    export CC=$tool-gcc CXX=$tool-g++ AR=$tool-ar STRIP=$tool-strip
    export BINDGEN_EXTRA_CLANG_ARGS="-isystem $arm64_root/include"
}

use_mingw() {
    local tool=x86_64-w64-mingw32 headers runtimes=$target/mingw-runtimes
    install_packages g++-mingw-w64-x86-64-posix
    export CARGO_BUILD_TARGET=x86_64-pc-windows-gnu
    export CC=$tool-gcc-posix CXX=$tool-g++-posix AR=$tool-ar STRIP=$tool-strip
    headers=$("$CXX" -print-file-name=include)/c++
    export BINDGEN_EXTRA_CLANG_ARGS="-nostdinc++ -isystem $headers -isystem $headers/$tool"
    # llama-cpp-sys-4 builds for Windows under this folder.
    export LOCALAPPDATA=$target/$CARGO_BUILD_TARGET

    # It also links libstdc++ statically. The plugin catches what llama.cpp's DLLs throw, so all
    # must share one copy: it is given the DLL's import library under the static one's name.
    mkdir -p "$runtimes"
    ln -sf "$("$CXX" -print-file-name=libstdc++.dll.a)" "$runtimes/libstdc++.a"
    ln -sf "$("$CXX" -print-file-name=libwinpthread.a)" "$runtimes/"
    export CARGO_ENCODED_RUSTFLAGS=-Lnative=$runtimes
}

# Zig has macOS's C and C++ libraries, but not Apple's frameworks, so there is no Metal.
use_zig() {
    local programs=$target/zig/bin frameworks=$target/zig/frameworks tool
    install_packages llvm libc++-dev
    make_venv "$cache/zig-venv" "$root/scripts/requirements/zig.txt"
    export CARGO_BUILD_TARGET=aarch64-apple-darwin MACOSX_DEPLOYMENT_TARGET=13.0
    export CARGO_ZIGBUILD_PYTHON_PATH=$cache/zig-venv/bin/python ZIG_GLOBAL_CACHE_DIR=$target/zig/cache

    for tool in cc c++; do
        write_program "$programs/zig-$tool" "$root/scripts/release/zig-cc.sh" "$cache/zig-venv/bin/cargo-zigbuild" "$tool"
    done
    # LLVM's copies of Apple's tools, under the names that CMake, llama-cpp-sys-4 and pack.py call.
    for tool in install_name_tool otool; do
        write_program "$programs/$tool" "$(llvm-config --bindir)/llvm-${tool//_/-}"
    done
    # CMake asks for the version of macOS, and without one writes no @rpath.
    write_program "$programs/sw_vers" sh -c "echo $MACOSX_DEPLOYMENT_TARGET"
    export PATH=$programs:$PATH CC=$programs/zig-cc CXX=$programs/zig-c++ AR=llvm-ar STRIP=llvm-strip

    local zig
    zig=$("$CARGO_ZIGBUILD_PYTHON_PATH" -c 'import ziglang; print(ziglang.__path__[0])')/lib
    # bindgen reads headers with the system's Clang, which may be too old for Zig's C++ library.
    export BINDGEN_EXTRA_CLANG_ARGS="-nostdinc++ -isystem /usr/include/c++/v1 -isystem $zig/libc/include/any-macos-any"

    cargo fetch --locked --quiet
    describe_framework "$frameworks" CoreFoundation core-foundation-sys
    describe_framework "$frameworks" Security security-framework-sys
    describe_framework "$frameworks" Foundation
    describe_framework "$frameworks" Accelerate
    for tool in clang_rt.osx iconv; do
        echo '!<arch>' >"$frameworks/lib$tool.a"
    done
    export CARGO_ENCODED_RUSTFLAGS=-Lframework=$frameworks$'\x1f'-Lnative=$frameworks
}

# describe_framework FOLDER NAME [CRATE]: a stub to link with, which has what the crate declares.
describe_framework() {
    local symbols=''
    if (($# == 3)); then
        symbols=$(grep -rhoP '(pub fn|pub static|link_name =) "?\K[\w$]+|\bkSec\w+' "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$3"-*/src |
            sort -u | sed 's/^/_/' | paste -sd ,)
    fi
    mkdir -p "$1/$2.framework"
    cat >"$1/$2.framework/$2.tbd" <<END
--- !tapi-tbd
tbd-version: 4
targets: [ arm64-macos ]
install-name: /System/Library/Frameworks/$2.framework/Versions/A/$2
exports:
  - targets: [ arm64-macos ]
    symbols: [ $symbols ]
...
END
}
