#!/usr/bin/env bash
# Measures the plugin against llama-server and llama-bench: scripts/bench.sh [CASE...]
# `--help` lists the cases and the options. Only the results go to stdout.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

{
    install_build_tools
    install_rust
    install_host bench
    build_plugin --lib --bench compare
    build_llama_tools llama-bench llama-quantize
    make_assets smollm2-{q4_0,q4_1,360m,1.7b-q4_0} dense-0.6b hybrid-0.8b minilm{,-f16} \
        smolvlm{,-projector} speech
    "$root/scripts/build-peer.sh"
} >&2

step "Measuring (keep the machine idle: all cases take about an hour on two cores)"
cd "$root"
export LLAMA_CPP_LOG=${LLAMA_CPP_LOG:-warn}
exec cargo bench --quiet --locked --bench compare -- "$@"
