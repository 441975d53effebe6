// Turns llama.cpp's exceptions and failed asserts into errors that Rust can read.

#include "ggml.h"

#include <chrono>
#include <cstdio>
#include <cstring>
#include <stdexcept>
#include <thread>

static thread_local int guard_depth = 0;
static void (*on_stray_abort)(const char *) = nullptr;

// ggml aborts the process as soon as this returns.
static void throw_if_guarded(const char * message) {
    if (guard_depth > 0) {
        // The graph's other threads are about to fail this assert too. Until they have, its
        // memory must stay, and no other model may take the cores and the blame.
        if (std::strstr(message, "ggml-cpu") != nullptr) {
            std::this_thread::sleep_for(std::chrono::milliseconds(500));
        }
        throw std::runtime_error(message);
    }
    on_stray_abort(message);
}

// `handler` gets the asserts that fail on ggml's own threads, where nothing could catch a throw.
extern "C" void llama_plugin_intercept_aborts(void (*handler)(const char *)) {
    on_stray_abort = handler;
    ggml_set_abort_callback(throw_if_guarded);
}

extern "C" bool llama_plugin_guard(void (*call)(void *), void * data, char * error, size_t capacity) {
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
