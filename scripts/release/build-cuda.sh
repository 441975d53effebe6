#!/usr/bin/env bash
# Compiles ggml's CUDA back end alone, from the source that the plugin links.
#
#   build-cuda.sh LLAMA_SOURCE WORK_DIR [CMAKE_OPTION...]
#
# Leaves the back end, NVIDIA's libraries that it needs and their licence in WORK_DIR/out.
# The toolkit comes from PyPI, so the machine needs neither a GPU nor a CUDA installation.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd -P)
# shellcheck source=scripts/common.sh
source "$here/../common.sh"

# Machine code for each card: from PTX alone, the driver compiles for minutes at first use.
architectures=(
    75-real    # T4, RTX 20
    80-real    # A100, A30
    86-real    # A10, A40, RTX 30
    89-real    # L4, L40, RTX 40
    90         # H100, H200; with PTX, for cards that are not listed
    100-real   # B200
    120a-real  # RTX 50, RTX PRO 6000
    121a-real  # DGX Spark
)

# The wheels hold no link-time names and no driver stub, so those are added.
install_toolkit() {
    local folder=$1 requirements=$here/cuda-requirements.txt
    cmp -s "$requirements" "$folder/requirements.txt" && return
    rm -rf "$folder"
    install_release_tools
    "$python" -m pip install --no-compile --target "$folder" -r "$requirements"

    local cuda=$folder/nvidia/cu13 library
    ln -s lib "$cuda/lib64"
    for library in cudart cublas cublasLt; do
        ln -s "lib$library.so.13" "$cuda/lib/lib$library.so"
    done
    # An empty stub is enough to record the dependency; the real driver supplies the symbols.
    mkdir "$cuda/lib/stubs"
    cc -shared -Wl,-soname,libcuda.so.1 -o "$cuda/lib/stubs/libcuda.so" -x c /dev/null
    cp "$requirements" "$folder/requirements.txt"
}

main() {
    if (($# < 2)); then
        echo "usage: $0 LLAMA_SOURCE WORK_DIR [CMAKE_OPTION...]" >&2
        exit 2
    fi
    mkdir -p "$2"
    local source work
    source=$(cd "$1" && pwd -P)
    work=$(cd "$2" && pwd -P)
    shift 2

    install_toolkit "$work/toolkit"
    local cuda=$work/toolkit/nvidia/cu13

    cmake -S "$source" -B "$work/tree" \
        -DCMAKE_TOOLCHAIN_FILE="$here/../../cmake/toolchain.cmake" \
        -DCMAKE_BUILD_TYPE=Release -DBUILD_SHARED_LIBS=ON \
        -DCMAKE_CUDA_COMPILER="$cuda/bin/nvcc" -DCUDAToolkit_ROOT="$cuda" \
        -DCMAKE_CUDA_ARCHITECTURES="$(IFS=';' && echo "${architectures[*]}")" \
        -DCMAKE_MODULE_LINKER_FLAGS=-Wl,--no-as-needed \
        -DGGML_CUDA=ON -DGGML_CUDA_NCCL=OFF -DGGML_NATIVE=OFF \
        -DLLAMA_BUILD_APP=OFF -DLLAMA_BUILD_COMMON=OFF -DLLAMA_BUILD_EXAMPLES=OFF \
        -DLLAMA_BUILD_SERVER=OFF -DLLAMA_BUILD_TESTS=OFF -DLLAMA_BUILD_TOOLS=OFF \
        "$@"
    cmake --build "$work/tree" --target ggml-cuda \
        --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"

    rm -rf "$work/out"
    mkdir "$work/out"
    cp "$work/tree/bin/libggml-cuda.so" "$cuda"/lib/lib{cudart,cublas,cublasLt}.so.13 "$work/out"
    cp "$work"/toolkit/nvidia_cublas-*.dist-info/licenses/License.txt "$work/out/NVIDIA-LICENSE.txt"
}

main "$@"
