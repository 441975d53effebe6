# Applies patches/*.patch to llama.cpp's source, which is always a copy. Nothing else changes its code.

function(apply_patches folder source)
    file(GLOB patches CONFIGURE_DEPENDS "${folder}/*.patch")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${patches})
    set(wanted "")
    foreach(patch ${patches})
        file(SHA256 "${patch}" hash)
        get_filename_component(name "${patch}" NAME)
        string(APPEND wanted "${hash} ${name}\n")
    endforeach()

    # The Vulkan and CUDA back ends are built later from the same source.
    set(record "${source}/plugin-patches.txt")
    file(LOCK "${record}.lock" GUARD FUNCTION)
    set(applied "")
    if(EXISTS "${record}")
        file(READ "${record}" applied)
    endif()
    if(applied STREQUAL wanted)
        return()
    elseif(NOT applied STREQUAL "")
        message(FATAL_ERROR "${source} has other patches than those in ${folder}; run `cargo clean`")
    endif()

    find_program(git git NO_CMAKE_FIND_ROOT_PATH REQUIRED)
    # Inside a repository, as the target folder is, git would skip every file without a word.
    set(apply "${CMAKE_COMMAND}" -E env GIT_DIR=no-repository
        "${git}" -c core.autocrlf=false apply --whitespace=nowarn)
    set(done "")
    foreach(patch ${patches})
        execute_process(COMMAND ${apply} "${patch}" WORKING_DIRECTORY "${source}"
            RESULT_VARIABLE status ERROR_VARIABLE cause)
        if(NOT status EQUAL 0)
            # So that the next try fails at the same patch.
            foreach(earlier ${done})
                execute_process(COMMAND ${apply} --reverse "${earlier}" WORKING_DIRECTORY "${source}")
            endforeach()
            get_filename_component(name "${patch}" NAME)
            message(FATAL_ERROR "The patch ${name} does not apply to llama.cpp:\n${cause}")
        endif()
        list(PREPEND done "${patch}")
    endforeach()
    file(WRITE "${record}" "${wanted}")
endfunction()

apply_patches("${CMAKE_CURRENT_LIST_DIR}/patches" "${CMAKE_SOURCE_DIR}")
