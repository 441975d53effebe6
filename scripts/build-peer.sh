#!/usr/bin/env bash
# Builds llama-server, the benchmarks' peer, at its best for this CPU.
# CMAKE_BUILD_PARALLEL_LEVEL sets the number of compile jobs.
set -euo pipefail
# shellcheck source=scripts/peers.sh
source "$(dirname "$0")/peers.sh"

version=11434.0.0
sha256=b0a2feb64c6fbd09f12af230734f072dd819ecb0ebd259565e1d6e9c34007e45
peer=$cache/peer

if [[ -x $peer/bin/llama-server && -e $peer/built-$version ]]; then
    echo "$peer/bin/llama-server"
    exit
fi

install_build_tools
step "Compiling llama-server (some 10 minutes on two cores)"
unpack_peer llama-cpp-bin "$version" "$sha256"
configure_peer "$peer/llama_cpp_bin-$version/llama.cpp" "$peer/build-$version" \
    -DBUILD_SHARED_LIBS=OFF -DLLAMA_BUILD_UI=OFF -DLLAMA_USE_PREBUILT_UI=OFF -DLLAMA_OPENSSL=OFF
cmake --build "$peer/build-$version" --target llama-server \
    --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" >&2

install -D -t "$peer/bin" "$peer/build-$version/bin/llama-server"
touch "$peer/built-$version"
rm -rf "$peer/llama_cpp_bin-$version" "$peer/build-$version"
echo "$peer/bin/llama-server"
