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
