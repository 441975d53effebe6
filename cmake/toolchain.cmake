# llama-cpp-sys-4 passes no CMake options through, so the ones we need are forced here.

# One library per SIMD level, picked at run time. The crate's own build has no AVX at all.
set(GGML_BACKEND_DL ON CACHE BOOL "" FORCE)
set(GGML_CPU_ALL_VARIANTS ON CACHE BOOL "" FORCE)
set(GGML_CPU_ARM_ARCH "" CACHE STRING "" FORCE)

# The libraries find each other side by side; the tools in bin/ find them in lib/.
set(CMAKE_SKIP_RPATH OFF CACHE BOOL "" FORCE)
set(CMAKE_SKIP_INSTALL_RPATH OFF CACHE BOOL "" FORCE)
set(CMAKE_INSTALL_LIBDIR lib CACHE PATH "" FORCE)
if(CMAKE_HOST_APPLE)
    set(CMAKE_INSTALL_RPATH "@loader_path;@loader_path/../lib" CACHE STRING "" FORCE)
else()
    set(CMAKE_INSTALL_RPATH "$ORIGIN;$ORIGIN/../lib" CACHE STRING "" FORCE)
endif()

# RDMA would tie the RPC back end to whatever libibverbs the build machine has.
set(GGML_RPC_RDMA OFF CACHE BOOL "" FORCE)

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
    if(NOT GGML_OPENMP_ENABLED OR NOT CMAKE_C_COMPILER_ID STREQUAL "GNU"
       OR NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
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

# Pixtral's graph clears fresh memory by multiplying it by 0, which leaves a NaN as it was.
function(clear_pixtral_row_breaks)
    # CMake's compiler checks read this file too, in projects of their own.
    if(NOT TARGET mtmd)
        return()
    endif()
    set(path "${CMAKE_SOURCE_DIR}/tools/mtmd/models/pixtral.cpp")
    file(READ "${path}" source)
    string(REPLACE "ggml_scale(ctx0, tok, 0.0)" "ggml_fill(ctx0, tok, 0.0f)" mended "${source}")
    if(NOT mended STREQUAL source)
        # The copy may be a hard link to Cargo's own.
        file(REMOVE "${path}")
        file(WRITE "${path}" "${mended}")
    endif()
endfunction()
cmake_language(DEFER CALL clear_pixtral_row_breaks)

# The plugin needs none of llama.cpp's programs. Tests build theirs by name, in the same tree.
function(leave_out_programs)
    get_property(folders DIRECTORY "${CMAKE_SOURCE_DIR}/tools" PROPERTY SUBDIRECTORIES)
    foreach(folder ${folders})
        get_property(targets DIRECTORY "${folder}" PROPERTY BUILDSYSTEM_TARGETS)
        if(mtmd IN_LIST targets)
            list(REMOVE_ITEM targets mtmd)
        else()
            set_property(DIRECTORY "${folder}" PROPERTY EXCLUDE_FROM_ALL ON)
        endif()
        set_property(TARGET ${targets} PROPERTY EXCLUDE_FROM_ALL ON)
    endforeach()
endfunction()
set(LLAMA_TOOLS_INSTALL OFF CACHE BOOL "" FORCE)

# Most of the build's time goes into code that no token passes through, and into the same headers.
function(compile_at level target folder)
    list(TRANSFORM ARGN PREPEND "${CMAKE_SOURCE_DIR}/${folder}/")
    set_source_files_properties(${ARGN} TARGET_DIRECTORY ${target}
        PROPERTIES COMPILE_OPTIONS ${level} SKIP_PRECOMPILE_HEADERS ON)
endfunction()

function(join_sources target files)
    get_target_property(folder ${target} SOURCE_DIR)
    file(GLOB_RECURSE others "${folder}/*.cpp")
    list(FILTER others EXCLUDE REGEX "/${files}/[^/]*$")
    set_source_files_properties(${others} TARGET_DIRECTORY ${target} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
    set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 32)
endfunction()

function(compile_cold_code_quickly)
    join_sources(mtmd models)
    join_sources(llama-common parsers)
    if(MSVC)
        return()
    endif()
    set(headers <algorithm> <fstream> <functional> <map> <memory> <regex> <sstream> <unordered_map>)
    target_precompile_headers(llama PRIVATE ${headers})
    target_precompile_headers(llama-common PRIVATE ${headers})

    # These run once for a model, a template or an image.
    target_compile_options(llama-common PRIVATE -O1)
    target_compile_options(mtmd PRIVATE -O1)
    compile_at(-O3 mtmd tools/mtmd mtmd-audio.cpp mtmd-image.cpp)
    compile_at(-O1 llama src llama-adapter.cpp llama-grammar.cpp llama-model-loader.cpp
        llama-model-saver.cpp llama-quant.cpp unicode-data.cpp)

    # The plugin never runs these.
    target_compile_options(cpp-httplib PRIVATE -O0)
    compile_at(-O0 llama-common common arg.cpp debug.cpp download.cpp hf-cache.cpp preset.cpp)
endfunction()

function(trim_the_build)
    if(TARGET mtmd AND TARGET llama-common)
        leave_out_programs()
        compile_cold_code_quickly()
    endif()
endfunction()
cmake_language(DEFER CALL trim_the_build)
