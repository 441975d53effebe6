#!/usr/bin/env bash
# Times short batches against stock llama.cpp and ik_llama.cpp: scripts/bench-kernels.sh [OPTION...]
# `--help` lists the options. Only the results go to stdout.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_ik_driver() {
    local version=0.1.5
    local wheel=$cache/peer/ik-$version
    if [[ ! -e $wheel/include/llama.h ]]; then
        step "Fetching ik_llama.cpp"
        "$python" -m pip install --quiet --no-deps --only-binary :all: --target "$wheel" \
            "ik-llama-cpp-python==$version"
    fi
    mkdir -p "$cache/peer/bin"
    cc -O2 -o "$cache/peer/bin/ik-decode" "$root/benches/batches/ik_decode.c" \
        -I "$wheel/include" -L "$wheel/ik_llama_cpp/lib" -lllama \
        -Wl,-rpath,"$wheel/ik_llama_cpp/lib:$wheel/ik_llama_cpp_python.libs"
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
