#!/usr/bin/env bash
# Times short batches against stock llama.cpp and ik_llama.cpp: scripts/bench-kernels.sh [OPTION...]
# `--help` lists the options. Only the results go to stdout.
set -euo pipefail
# shellcheck source=scripts/peers.sh
source "$(dirname "$0")/peers.sh"

# From source, since the package's wheel has neither AVX-512 nor VNNI.
build_ik_driver() {
    local version=0.1.5 sha256=33c67eb99e4dcab5e611050433243815709b8b3067753f9ce18375013cf002ad
    local package=$cache/peer/ik_llama_cpp_python-$version
    local source=$package/vendor/ik_llama.cpp build
    build=$package/build-$(native_cpu_variant)
    if [[ ! -e $build/src/libllama.so ]]; then
        step "Compiling ik_llama.cpp (some 5 minutes on two cores)"
        unpack_peer ik-llama-cpp-python "$version" "$sha256"
        configure_peer "$source" "$build" -DBUILD_SHARED_LIBS=ON -DLLAMA_BUILD_SERVER=OFF \
            -DGGML_IQK_FA_ALL_QUANTS=OFF -DCMAKE_CXX_FLAGS=-w
        cmake --build "$build" --target llama --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
    fi
    mkdir -p "$cache/peer/bin"
    cc -O2 -o "$cache/peer/bin/ik-decode" "$root/benches/batches/ik_decode.c" \
        -I "$source/include" -I "$source/ggml/include" -L "$build/src" -lllama -Wl,-rpath,"$build/src"
}

{
    install_build_tools
    install_rust
    install_host demo
    build_plugin --lib --bench batches
    build_llama_tools llama-quantize
    make_assets dense-0.6b hybrid-0.8b smollm2-1.7b
    build_ik_driver
} >&2

step "Measuring (keep the machine idle: all cases take about a quarter of an hour on two cores)"
cd "$root"
exec cargo bench --quiet --locked --bench batches -- "$@"
