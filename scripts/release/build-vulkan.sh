#!/usr/bin/env bash
# Compiles ggml's Vulkan back end alone, from the source that the plugin links.
#
#   build-vulkan.sh LLAMA_SOURCE WORK_DIR
#
# Leaves the back end and Khronos's loader in WORK_DIR/out. The shader compiler comes from
# conda-forge, since Debian 12's cannot build the cooperative-matrix shaders.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd -P)
# shellcheck source=scripts/common.sh
source "$here/../common.sh"

# A newer glslang writes code that shaderc's optimiser refuses.
packages=(shaderc glslang=16.2 libvulkan-headers libvulkan-loader spirv-headers)

if (($# != 2)); then
    echo "usage: $0 LLAMA_SOURCE WORK_DIR" >&2
    exit 2
fi
mkdir -p "$2"
source=$(cd "$1" && pwd -P)
work=$(cd "$2" && pwd -P)
# Each version of llama.cpp has a folder of its own, and CMake refuses a tree of another one.
tree=$work/tree-$(basename "$(dirname "$source")")

conda_install "$work/tools" "${packages[@]}"
[[ $tree/Makefile -nt $0 && $tree/Makefile -nt $source/CMakeLists.txt ]] || cmake -S "$source" -B "$tree" -G "Unix Makefiles" \
    -DCMAKE_TOOLCHAIN_FILE="$here/../../cmake/toolchain.cmake" \
    -DCMAKE_BUILD_TYPE=Release -DBUILD_SHARED_LIBS=ON -DCMAKE_PREFIX_PATH="$work/tools" \
    -DGGML_VULKAN=ON -DGGML_NATIVE=OFF \
    -DLLAMA_BUILD_APP=OFF -DLLAMA_BUILD_COMMON=OFF -DLLAMA_BUILD_EXAMPLES=OFF \
    -DLLAMA_BUILD_SERVER=OFF -DLLAMA_BUILD_TESTS=OFF -DLLAMA_BUILD_TOOLS=OFF
cmake --build "$tree" --target ggml-vulkan --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" |
    { grep --line-buffered -E 'Linking|Built' || true; }

# ggml loads every libggml-*.so at once. Under these names, only a node that wants a GPU does.
mkdir -p "$work/out"
cp --remove-destination "$tree/bin/libggml-vulkan.so" "$work/out/libvulkan-backend.so"
cp --remove-destination "$work/tools/lib/libvulkan.so.1" "$work/out/libvulkan-loader.so"
# The notices quote its copyright line.
cp "$work/tools/include/vulkan/vulkan_core.h" "$work/out/"
