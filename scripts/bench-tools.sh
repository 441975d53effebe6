#!/usr/bin/env bash
# Measures how well a model chooses its tools: scripts/bench-tools.sh [OPTION...]
# `--help` lists the options. Only the results go to stdout, and each wrong reply to stderr.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

{
    install_build_tools
    install_rust
    install_host demo
    build_plugin --lib
    build_llama_tools llama-quantize
    make_assets smollm2-1.7b bfcl
} >&2

export LLAMA_CPP_LOG=${LLAMA_CPP_LOG:-error} PYTHONPATH=$root/examples:$root/scripts
exec "$python" "$root/benches/tool_choice.py" "$@"
