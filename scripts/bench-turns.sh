#!/usr/bin/env bash
# Sets the node's end of turn beside Smart Turn's: scripts/bench-turns.sh PAUSES.jsonl [OPTION...]
# `--help` lists the options. Only the results go to stdout.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

version=1.19.0
peer=$cache/peer/pipecat-$version

{
    install_build_tools
    install_rust
    install_host voice
    build_plugin --workspace --lib --bins
    make_assets smollm2-360m speech
    # Its model and its features need only two of the packages that it depends on.
    [[ -d $peer/pipecat ]] ||
        "$python" -m pip install --quiet --no-deps --target "$peer" "pipecat-ai==$version" \
            loguru==0.7.3 wait_for2==0.4.1
} >&2

export LLAMA_CPP_LOG=${LLAMA_CPP_LOG:-warn} PYTHONPATH=$root/examples:$peer
exec "$python" "$root/benches/smart_turn.py" "$@"
