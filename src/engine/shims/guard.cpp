// Turns llama.cpp's exceptions and failed asserts into errors that Rust can read.

#include "ggml.h"

#include <cstdio>
#include <stdexcept>

static thread_local int guard_depth = 0;

// ggml aborts the process as soon as this returns.
static void throw_if_guarded(const char * message) {
    if (guard_depth > 0) {
        throw std::runtime_error(message);
    }
    std::fprintf(stderr, "llama-cpp: %s\n", message);
}

extern "C" bool llama_plugin_guard(void (*call)(void *), void * data, char * error, size_t capacity) {
    static const auto installed = ggml_set_abort_callback(throw_if_guarded);
    (void) installed;

    bool succeeded = false;
    ++guard_depth;
    try {
        call(data);
        succeeded = true;
    } catch (const std::exception & exception) {
        std::snprintf(error, capacity, "%s", exception.what());
    } catch (...) {
        std::snprintf(error, capacity, "unknown C++ exception");
    }
    --guard_depth;
    return succeeded;
}
