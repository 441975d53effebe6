// Turns llama.cpp's exceptions and failed asserts into errors that Rust can read.
//
// This is best effort, and two parts guarantee nothing:
// - Leaving a terminate handler by longjmp is undefined in C++. Destructors do not run, so memory
//   leaks and locks stay held. A library that installs its own handler later turns it off.
// - A CPU assert is known only by "ggml-cpu" in its file's path, and the graph's other threads get
//   half a second to fail too. One that is later may touch memory that unwinding has freed.

#include "ggml.h"

#include <chrono>
#include <csetjmp>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <exception>
#include <stdexcept>
#include <thread>

#if defined(__GNUC__)
#    include <cxxabi.h>
#endif

struct guard {
    std::jmp_buf escape;
    char *       error;
    size_t       capacity;
};

static thread_local guard * innermost = nullptr;
static void (*on_stray_abort)(const char *) = nullptr;
static std::terminate_handler hosts_terminate = nullptr;

// ggml aborts the process as soon as this returns.
static void throw_if_guarded(const char * message) {
    if (innermost != nullptr) {
        // The graph's other threads are about to fail this assert too. Until they have, its
        // memory must stay, and no other model may take the cores and the blame.
        if (std::strstr(message, "ggml-cpu") != nullptr) {
            std::this_thread::sleep_for(std::chrono::milliseconds(500));
        }
        throw std::runtime_error(message);
    }
    on_stray_abort(message);
}

static void note_current_exception(const guard & self) {
    try {
        throw;
    } catch (const std::exception & exception) {
        std::snprintf(self.error, self.capacity, "%s", exception.what());
    } catch (...) {
        std::snprintf(self.error, self.capacity, "unknown C++ exception");
    }
}

// llama.cpp's destructors wait for the GPU, so a lost one throws where nothing can catch it. The
// call is given up instead, and what it held is leaked.
static void escape_if_guarded() {
    if (innermost != nullptr && std::current_exception() != nullptr) {
        note_current_exception(*innermost);
#if defined(__GNUC__)
        abi::__cxa_end_catch();
#endif
        std::longjmp(innermost->escape, 1);
    }
    if (hosts_terminate != nullptr) {
        hosts_terminate();
    }
    std::abort();
}

// `handler` gets the asserts that fail on ggml's own threads, where nothing could catch a throw.
extern "C" void llama_plugin_intercept_aborts(void (*handler)(const char *)) {
    on_stray_abort = handler;
    ggml_set_abort_callback(throw_if_guarded);
    hosts_terminate = std::set_terminate(escape_if_guarded);
}

extern "C" void llama_plugin_guard(void (*call)(void *), void * data, char * error, size_t capacity) {
    guard * const outer = innermost;
    guard         self  = { {}, error, capacity };
    innermost           = &self;
    if (setjmp(self.escape) == 0) {
        try {
            call(data);
        } catch (...) {
            note_current_exception(self);
        }
    }
    innermost = outer;
}
