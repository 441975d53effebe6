// Linked into each CPU back end, with --wrap, so that the plugin can run graphs on threads of its
// own. Programs that set no hooks, such as llama.cpp's tools, get libgomp.

#include <stdbool.h>

// MinGW exports every function unless one is marked, and ggml marks none.
#ifdef _WIN32
#    define EXPORTED
#    define HIDDEN
#else
#    define EXPORTED __attribute__((visibility("default")))
#    define HIDDEN __attribute__((visibility("hidden")))
#endif

struct thread_hooks {
    void (*parallel)(void (*task)(void *), void * data, unsigned threads);
    void (*barrier)(void);
    int (*thread_index)(void);
    int (*thread_count)(void);
};

static const struct thread_hooks * hooks;

// Must be called before the first graph.
EXPORTED void llama_plugin_set_thread_hooks(const struct thread_hooks * new_hooks) {
    hooks = new_hooks;
}

void __real_GOMP_parallel(void (*task)(void *), void * data, unsigned threads, unsigned flags);
void __real_GOMP_barrier(void);
bool __real_GOMP_single_start(void);
int __real_omp_get_thread_num(void);
int __real_omp_get_num_threads(void);

HIDDEN void __wrap_GOMP_parallel(void (*task)(void *), void * data, unsigned threads, unsigned flags) {
    hooks ? hooks->parallel(task, data, threads) : __real_GOMP_parallel(task, data, threads, flags);
}

HIDDEN void __wrap_GOMP_barrier(void) {
    hooks ? hooks->barrier() : __real_GOMP_barrier();
}

HIDDEN bool __wrap_GOMP_single_start(void) {
    return hooks ? hooks->thread_index() == 0 : __real_GOMP_single_start();
}

HIDDEN int __wrap_omp_get_thread_num(void) {
    return hooks ? hooks->thread_index() : __real_omp_get_thread_num();
}

HIDDEN int __wrap_omp_get_num_threads(void) {
    return hooks ? hooks->thread_count() : __real_omp_get_num_threads();
}
