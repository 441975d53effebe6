#!/usr/bin/env bash
# Stands in for `cmake` so that llama.cpp is compiled once per target folder.
#
# llama-cpp-sys-4 copies the source into a new OUT_DIR for every profile and dependency change,
# and the cmake crate wipes its build folder whenever the source path differs. This script keeps
# the source, a copy of this folder and the build tree at fixed paths beside that folder.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd -P)
kept=$(dirname "$(pwd -P)")

# Other crates may use CMake too.
[[ ${CARGO_PKG_NAME:-llama-cpp-sys-4} == llama-cpp-sys-4 ]] || exec cmake "$@"
if [[ ${1:-} == --build ]]; then
    # Cargo hides a build script's output, so scripts/setup.sh reads the progress from this file.
    flock "$kept/lock" cmake --build "$kept/tree" "${@:3}" | tee -a "${PLUGIN_BUILD_LOG:-/dev/null}"
    exit
fi
if [[ ! -f ${1:-}/CMakeLists.txt ]]; then
    exec cmake "$@"
fi

exec 9>"$kept/lock"
flock 9
# After any change to this folder, nothing of the earlier build is trusted.
if ! diff --recursive --brief "$here" "$kept/cmake" >/dev/null 2>&1; then
    rm -rf "${kept:?}"/{cmake,source,tree,bin,lib,include,backends}
    cp -R "$1" "$kept/source"
    cp -R "$here" "$kept/cmake"
fi
shift

# The scripts build for this processor first. Cargo does not know of their variable unless it had
# an effect, so any later build adds the other back ends, and none takes them away.
variant=${LLAMA_CPU_VARIANT:-all}
if [[ $variant == all && ${PLUGIN_THIS_CPU:-all} != all ]] &&
    ! grep -qs '^LLAMA_CPU_VARIANT:.*=all$' "$kept/tree/CMakeCache.txt"; then
    variant=$PLUGIN_THIS_CPU
    echo cargo:rerun-if-env-changed=PLUGIN_THIS_CPU
fi

options=()
while (($#)); do
    case $1 in
    -B) shift ;;
    -DCMAKE_TOOLCHAIN_FILE=* | -DLLAMA_CPU_VARIANT=*) ;;
    *) options+=("$1") ;;
    esac
    shift
done
exec cmake -S "$kept/source" -B "$kept/tree" "${options[@]}" \
    -DCMAKE_TOOLCHAIN_FILE="$kept/cmake/toolchain.cmake" -DLLAMA_CPU_VARIANT="$variant"
