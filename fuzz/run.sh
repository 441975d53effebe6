#!/usr/bin/env bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Runs the fuzz targets one after another, by default all of them for ten minutes each.
# Needs cargo-fuzz (cargo install cargo-fuzz); a stable toolchain is enough.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-600}
targets=("${@:2}")
if ((${#targets[@]} == 0)); then
    mapfile -t targets < <(cargo fuzz list)
fi
options=(--sanitizer none --debug-assertions --codegen-units 16)
mkdir -p fuzz/artifacts

status=0
for target in "${targets[@]}"; do
    log=fuzz/artifacts/$target.log
    if cargo fuzz run "${options[@]}" "$target" -- -max_total_time="$seconds" -timeout=60 \
        -dict="fuzz/dictionaries/$target.txt" -print_final_stats=1 >"$log" 2>&1; then
        echo "$target: $(grep '^Done' "$log")"
    else
        echo "$target: FAILED, see $log"
        status=1
    fi
done
exit "$status"
