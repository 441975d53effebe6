# How llama.cpp is built. llama-cpp-sys-4 passes few CMake options through, so ours are forced here.

# CMake's compiler checks read this file too, and so does any other crate that CMake builds.
if(NOT EXISTS "${CMAKE_SOURCE_DIR}/include/llama.h")
    return()
endif()
include_guard(GLOBAL)

include("${CMAKE_CURRENT_LIST_DIR}/apply_patches.cmake")
include("${CMAKE_CURRENT_LIST_DIR}/quick_build.cmake")

# One library per SIMD level, picked at run time. The crate's own build has no AVX at all.
set(GGML_BACKEND_DL ON CACHE BOOL "" FORCE)
set(GGML_CPU_ALL_VARIANTS ON CACHE BOOL "" FORCE)
set(GGML_CPU_ARM_ARCH "" CACHE STRING "" FORCE)

# RDMA would tie the RPC back end to whatever libibverbs the build machine has.
set(GGML_RPC_RDMA OFF CACHE BOOL "" FORCE)

# The libraries find each other side by side; the tools in bin/ find them in lib/.
set(CMAKE_SKIP_RPATH OFF CACHE BOOL "" FORCE)
set(CMAKE_SKIP_INSTALL_RPATH OFF CACHE BOOL "" FORCE)
set(CMAKE_INSTALL_LIBDIR lib CACHE PATH "" FORCE)

# Only a cross build has named its system by now.
set(PLUGIN_SYSTEM "${CMAKE_SYSTEM_NAME}")
if(NOT PLUGIN_SYSTEM)
    set(PLUGIN_SYSTEM "${CMAKE_HOST_SYSTEM_NAME}")
endif()

if(PLUGIN_SYSTEM STREQUAL Darwin)
    set(CMAKE_INSTALL_RPATH "@loader_path;@loader_path/../lib" CACHE STRING "" FORCE)
    # One name for each library. With a version it has three, and is asked for by two of them.
    set(CMAKE_PLATFORM_NO_VERSIONED_SONAME ON)
elseif(PLUGIN_SYSTEM STREQUAL Windows)
    # The cmake crate replaces MSVC's default flags, with them exceptions, and the crate gives GCC's -O3.
    add_compile_options("$<$<COMPILE_LANG_AND_ID:C,MSVC>:/O2>" "$<$<COMPILE_LANG_AND_ID:CXX,MSVC>:/O2;/EHs>")
    # On Windows GCC spills AVX registers with aligned moves, to a stack that it does not align.
    add_compile_options("$<$<OR:$<C_COMPILER_ID:GNU>,$<CXX_COMPILER_ID:GNU>>:-Wa,-muse-unaligned-vector-move>")
else()
    set(CMAKE_INSTALL_RPATH "$ORIGIN;$ORIGIN/../lib" CACHE STRING "" FORCE)
endif()

# The dynamic linker reuses a loaded library of the same name, so under the usual names
# another node's ggml would stand in for ours.
function(give_libraries_private_names)
    foreach(library ggml ggml-base llama llama-common mtmd)
        if(TARGET ${library})
            set_target_properties(${library} PROPERTIES RELEASE_POSTFIX "-rm")
        endif()
    endforeach()
endfunction()
cmake_language(DEFER CALL give_libraries_private_names)

# Lets the plugin take over the OpenMP calls that GCC writes.
set(PLUGIN_CPU_HOOKS "${CMAKE_CURRENT_LIST_DIR}/cpu_hooks.c")
function(hook_cpu_back_ends)
    if(NOT GGML_OPENMP_ENABLED OR NOT CMAKE_C_COMPILER_ID STREQUAL "GNU")
        return()
    endif()
    get_property(targets DIRECTORY "${CMAKE_SOURCE_DIR}/ggml/src" PROPERTY BUILDSYSTEM_TARGETS)
    list(FILTER targets INCLUDE REGEX "^ggml-cpu")
    list(FILTER targets EXCLUDE REGEX "-feats$")
    foreach(target ${targets})
        target_sources(${target} PRIVATE "${PLUGIN_CPU_HOOKS}")
        foreach(symbol GOMP_parallel GOMP_barrier GOMP_single_start omp_get_thread_num omp_get_num_threads)
            target_link_options(${target} PRIVATE "LINKER:--wrap=${symbol}")
        endforeach()
    endforeach()
endfunction()
cmake_language(DEFER CALL hook_cpu_back_ends)

# Cargo reads the build's output, and so learns that a change in this folder needs another build.
# The variable names the checkout's own folder, also when build-once.sh gives CMake a copy.
if(DEFINED ENV{CMAKE_TOOLCHAIN_FILE})
    get_filename_component(watched "$ENV{CMAKE_TOOLCHAIN_FILE}" DIRECTORY)
    add_custom_target(tell-cargo ALL VERBATIM
        COMMAND "${CMAKE_COMMAND}" -E echo "cargo:rerun-if-changed=${watched}")
endif()
