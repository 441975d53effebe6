// Takes the place of libggml-cuda.so, which takes long to compile and needs a GPU.
//
// Its device is the RPC server that STAND_IN_DEVICE names, which ggml takes for a GPU. Like the
// real back end it calls into ggml, so it loads only if the release renamed its symbols too.

#include <stdlib.h>

enum { LOG_LEVEL_ERROR = 4 };

void ggml_log_internal(int level, const char *format, ...);
void *ggml_backend_reg_by_name(const char *name);
void *ggml_backend_reg_get_proc_address(void *registry, const char *name);
int cudaRuntimeGetVersion(int *version);

void *ggml_backend_init(void) {
    const char *server = getenv("STAND_IN_DEVICE");
    int version;
    if (cudaRuntimeGetVersion(&version) != 0 || !server) {
        ggml_log_internal(LOG_LEVEL_ERROR, "init: the stand-in has no device\n");
        return NULL;
    }
    void *rpc = ggml_backend_reg_by_name("RPC");
    void *(*add)(const char *) = ggml_backend_reg_get_proc_address(rpc, "ggml_backend_rpc_add_server");
    return add(server);
}
