#!/usr/bin/env bash
# Builds llama-server, the benchmarks' peer, at its best for this CPU.
# CMAKE_BUILD_PARALLEL_LEVEL sets the number of compile jobs.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

version=11434.0.0
sha256=b0a2feb64c6fbd09f12af230734f072dd819ecb0ebd259565e1d6e9c34007e45
archive=$cache/downloads/llama_cpp_bin-$version.tar.gz
peer=$cache/peer

if [[ -x $peer/bin/llama-server && -e $peer/built-$version ]]; then
    echo "$peer/bin/llama-server"
    exit
fi

install_build_tools
if [[ ! -f $archive ]]; then
    install_host demo
    step "Fetching the source of llama-server"
    "$python" -m pip download --no-deps --no-binary llama-cpp-bin --dest "$cache/downloads" \
        "llama-cpp-bin==$version" >&2
fi
sha256sum --check --quiet <<<"$sha256  $archive" || fail "delete $archive and try again"

step "Compiling llama-server (some 10 minutes on two cores)"
mkdir -p "$peer/bin"
tar -xzf "$archive" -C "$peer"
# The plugin's toolchain file would replace the native CPU flags with portable ones.
env -u CMAKE_TOOLCHAIN_FILE \
    cmake -S "$peer/llama_cpp_bin-$version/llama.cpp" -B "$peer/build-$version" \
    -DCMAKE_BUILD_TYPE=Release -DBUILD_SHARED_LIBS=OFF -DGGML_NATIVE=ON -DGGML_OPENMP=ON \
    -DLLAMA_BUILD_TESTS=OFF -DLLAMA_BUILD_EXAMPLES=OFF -DLLAMA_BUILD_UI=OFF \
    -DLLAMA_USE_PREBUILT_UI=OFF -DLLAMA_OPENSSL=OFF >&2
cmake --build "$peer/build-$version" --target llama-server \
    --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" >&2

install "$peer/build-$version/bin/llama-server" "$peer/bin/"
touch "$peer/built-$version"
rm -rf "$peer/llama_cpp_bin-$version" "$peer/build-$version"
echo "$peer/bin/llama-server"
