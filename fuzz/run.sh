#!/usr/bin/env bash
# Runs every fuzz target at once, for ten minutes or the given number of seconds.
# Needs cargo-fuzz (cargo install cargo-fuzz); a stable toolchain is enough.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-600}
options=(--sanitizer none --debug-assertions --codegen-units 16)
mapfile -t targets < <(cargo fuzz list)
cargo fuzz build "${options[@]}"
mkdir -p fuzz/artifacts

jobs=()
for target in "${targets[@]}"; do
    cargo fuzz run "${options[@]}" "$target" -- -max_total_time="$seconds" -timeout=60 \
        -dict="fuzz/dictionaries/$target.txt" -print_final_stats=1 \
        >"fuzz/artifacts/$target.log" 2>&1 &
    jobs+=($!)
done

status=0
for index in "${!targets[@]}"; do
    log=fuzz/artifacts/${targets[index]}.log
    if wait "${jobs[index]}"; then
        echo "${targets[index]}: $(grep '^Done' "$log")"
    else
        echo "${targets[index]}: FAILED, see $log"
        status=1
    fi
done
exit "$status"
