# shellcheck shell=bash
# Steps that build the benchmarks' peers, for the other scripts to source.

# shellcheck source=scripts/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

# unpack_peer PACKAGE VERSION SHA256: the source of a Python package, into `$cache/peer`.
unpack_peer() {
    local archive=$cache/downloads/${1//-/_}-$2.tar.gz
    if [[ ! -f $archive ]]; then
        install_host demo
        "$python" -m pip download --no-deps --no-binary "$1" --dest "$cache/downloads" "$1==$2" >&2
    fi
    sha256sum --check --quiet <<<"$3  $archive" || fail "delete $archive and try again"
    mkdir -p "$cache/peer"
    tar -xzf "$archive" -C "$cache/peer"
}

# configure_peer SOURCE BUILD CMAKE_OPTION...: at its best for this CPU.
configure_peer() {
    # The plugin's toolchain file would replace the native CPU flags with portable ones.
    env -u CMAKE_TOOLCHAIN_FILE cmake -S "$1" -B "$2" -DCMAKE_BUILD_TYPE=Release -DGGML_NATIVE=ON \
        -DGGML_OPENMP=ON -DLLAMA_BUILD_TESTS=OFF -DLLAMA_BUILD_EXAMPLES=OFF "${@:3}" >&2
}
