# Shortens llama.cpp's build.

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
    foreach(path ${ARGN})
        if(NOT EXISTS "${path}")
            message(FATAL_ERROR "quick_build.cmake names ${path}, which llama.cpp no longer has")
        endif()
    endforeach()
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

    # Or the dynamic linker gives these two the unoptimized copies of the templates that they share.
    if(CMAKE_SYSTEM_NAME STREQUAL Linux)
        set_property(TARGET llama mtmd APPEND PROPERTY LINK_OPTIONS "LINKER:-Bsymbolic-functions")
    endif()
endfunction()

function(trim_the_build)
    if(TARGET mtmd AND TARGET llama-common)
        leave_out_programs()
        compile_cold_code_quickly()
    endif()
endfunction()
cmake_language(DEFER CALL trim_the_build)
