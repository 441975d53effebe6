#!/usr/bin/env bash
# Stands in for Apple's compiler: zig-cc.sh CARGO_ZIGBUILD cc|c++ ARGUMENT...
set -euo pipefail

arguments=()
for argument in "${@:3}"; do
    case $argument in
    # Zig writes no bundles, and `dlopen` takes a library as well.
    -bundle) arguments+=(-shared) ;;
    -Wl,-search_paths_first) ;;
    *) arguments+=("$argument") ;;
    esac
done
exec "$1" zig "$2" -- -fno-sanitize=all -target "aarch64-macos.$MACOSX_DEPLOYMENT_TARGET" "${arguments[@]}"
