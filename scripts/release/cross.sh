# shellcheck shell=bash
# Sets up the compilers that build for arm64 Linux on x86-64 Debian.

cross_triple=aarch64-unknown-linux-gnu
cross_root=/usr/aarch64-linux-gnu

has_cross_std() {
    [[ -d $("${RUSTC:-rustc}" --print target-libdir --target "$cross_triple" 2>/dev/null) ]]
}

install_cross_tools() {
    install_packages g++-aarch64-linux-gnu
    has_cross_std && return
    export RUSTC=/usr/bin/rustc
    has_cross_std && return
    step "This Rust has no library for arm64, so Debian's is used; 'rustup target add $cross_triple' spares that"
    as_root dpkg --add-architecture arm64
    install_packages rustc-web libstd-rust-web-dev:arm64
}

# Makes cargo and the packing scripts work for arm64.
use_cross_tools() {
    local tool=aarch64-linux-gnu
    export CC=$tool-gcc CXX=$tool-g++ AR=$tool-ar STRIP=$tool-strip HOST_CC=gcc HOST_CXX=g++
    export CARGO_BUILD_TARGET=$cross_triple CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$CC
    export BINDGEN_EXTRA_CLANG_ARGS="-isystem $cross_root/include"
    # Another compiler must not make the native build start anew.
    export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/cross
}
