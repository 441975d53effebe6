#!/usr/bin/env bash
# Stands in for `cmake` so that llama.cpp is compiled once per target folder.
#
# llama-cpp-sys-4 copies the source into a new OUT_DIR for every profile and dependency change,
# and the cmake crate wipes its build folder whenever the source path differs. This script keeps
# the source, the toolchain's files and the build tree at fixed paths beside that folder.
# shellcheck disable=SC2016
set -euo pipefail

cache=$(dirname "$(pwd -P)")

if [[ ${1:-} == --build ]]; then
    # Cargo hides a build script's output, so scripts/setup.sh reads the progress from this file.
    flock "$cache/lock" cmake --build "$cache/tree" "${@:3}" | tee -a "${PLUGIN_BUILD_LOG:-/dev/null}"
    exit
fi
if [[ ! -f ${1:-}/CMakeLists.txt ]]; then
    exec cmake "$@"
fi

exec 9>"$cache/lock"
flock 9
if [[ ! -d $cache/source ]]; then
    rm -rf "$cache/source.part"
    cp -a "$1" "$cache/source.part"
    mv "$cache/source.part" "$cache/source"
fi
shift

# llama.cpp builds either every CPU variant or none. LLAMA_CPU_VARIANT picks one.
if ! grep -q LLAMA_CPU_VARIANT "$cache/source/ggml/src/CMakeLists.txt"; then
    sed -i '/^function(ggml_add_cpu_backend_variant tag_name)/a\
    if (LLAMA_CPU_VARIANT AND NOT LLAMA_CPU_VARIANT MATCHES "^(all|${tag_name})$")\
        return()\
    endif()' "$cache/source/ggml/src/CMakeLists.txt"
fi
# GCC knows Arm's matrix extension from version 14 on.
if ! grep -q '"^armv9"' "$cache/source/ggml/src/CMakeLists.txt"; then
    sed -i '/^function(ggml_add_cpu_backend_variant tag_name)/a\
    if (tag_name MATCHES "^armv9" AND CMAKE_C_COMPILER_ID STREQUAL GNU AND CMAKE_C_COMPILER_VERSION VERSION_LESS 14)\
        return()\
    endif()' "$cache/source/ggml/src/CMakeLists.txt"
fi
# ggml leaves a descriptor set's unused bindings on buffers that it has freed. Vulkan allows that,
# but Mesa's software device takes a reference to them, and corrupts the heap.
vulkan=$cache/source/ggml/src/ggml-vulkan/ggml-vulkan-common.h
if ! grep -q unused_binding "$vulkan"; then
    sed -i '/updateDescriptorSets({ write_descriptor_set }/a\
        if (ctx->device->properties.deviceType == vk::PhysicalDeviceType::eCpu) {\
            for (uint32_t unused_binding = pipeline->parameter_count; unused_binding < MAX_PARAMETER_COUNT; ++unused_binding) {\
                write_descriptor_set.setDstBinding(unused_binding).setDescriptorCount(1);\
                ctx->device->device.updateDescriptorSets({ write_descriptor_set }, {});\
            }\
        }' "$vulkan"
fi

options=()
while (($#)); do
    case $1 in
    -B) shift ;;
    -DCMAKE_TOOLCHAIN_FILE=*)
        for file in "${1#*=}" "$(dirname "${1#*=}")/cpu_hooks.c"; do
            cmp -s "$file" "$cache/${file##*/}" || cp "$file" "$cache/"
        done
        options+=("-DCMAKE_TOOLCHAIN_FILE=$cache/toolchain.cmake")
        ;;
    *) options+=("$1") ;;
    esac
    shift
done
exec cmake -S "$cache/source" -B "$cache/tree" "${options[@]}"
