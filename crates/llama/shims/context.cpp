// What llama.cpp's C API does not offer of a context or a device.

#include "ggml-backend.h"
#include "llama-context.h"
#include "llama-ext.h"
#include "mtmd.h"

#include <stdexcept>

struct buffer_use {
    // Null for the host's memory.
    ggml_backend_dev_t device;
    // Whether weights of this buffer type can stay in their mapped file.
    bool   is_mappable;
    size_t weights, cache, compute;
};

static ggml_backend_dev_t unless_cpu(ggml_backend_dev_t device) {
    const auto type = device != nullptr ? ggml_backend_dev_type(device) : GGML_BACKEND_DEVICE_TYPE_CPU;
    return type == GGML_BACKEND_DEVICE_TYPE_CPU || type == GGML_BACKEND_DEVICE_TYPE_ACCEL ? nullptr : device;
}

extern "C" size_t llama_plugin_buffer_uses(const llama_context * context, buffer_use * uses, size_t capacity) {
    size_t count = 0;
    for (const auto & [type, bytes] : llama_get_memory_breakdown(context)) {
        const bool is_host = ggml_backend_buft_is_host(type);
        if (count < capacity) {
            const auto device = is_host ? nullptr : unless_cpu(ggml_backend_buft_get_device(type));
            uses[count++]     = { device, is_host, bytes.model, bytes.context, bytes.compute };
        }
    }
    return count;
}

// From a dry run on the largest input. Gives the weights and the compute buffers together.
extern "C" size_t llama_plugin_projector_bytes(const char * path, const mtmd_context_params * params) {
    size_t total = 0;
    for (const auto & [device, bytes] : mtmd_get_memory_usage(path, *params).backend_mem_usage) {
        total += bytes;
    }
    return total;
}

// For the images that this thread cuts. An unpatched llama.cpp has no such limit.
extern "C" void llama_plugin_limit_tiles([[maybe_unused]] int per_edge) {
#ifdef MTMD_HAS_TILE_LIMIT
    mtmd_limit_tiles(per_edge);
#endif
}

// Null takes the callback away. A reused graph keeps the scheduler's, and a new one takes the context's.
extern "C" void llama_plugin_set_eval_callback(llama_context * context, ggml_backend_sched_eval_callback callback) {
    auto & params  = const_cast<llama_cparams &>(context->get_cparams());
    params.cb_eval = callback;
    ggml_backend_sched_set_eval_callback(context->get_sched(), callback, params.cb_eval_user_data);
}

// Throws if the device cannot compute. It then frees nothing, since that would fail too.
extern "C" void llama_plugin_try_device(ggml_backend_dev_t device) {
    ggml_backend_t backend = ggml_backend_dev_init(device, nullptr);
    if (backend == nullptr) {
        throw std::runtime_error("it cannot be opened");
    }
    ggml_context * tensors = ggml_init({ 2 * ggml_tensor_overhead() + ggml_graph_overhead(), nullptr, true });
    ggml_tensor *  input   = ggml_new_tensor_1d(tensors, GGML_TYPE_F32, 32);
    ggml_cgraph *  graph   = ggml_new_graph(tensors);
    ggml_build_forward_expand(graph, ggml_add(tensors, input, input));
    // A device that is only full is not lost.
    if (ggml_backend_buffer_t memory = ggml_backend_alloc_ctx_tensors(tensors, backend)) {
        if (ggml_backend_graph_compute(backend, graph) != GGML_STATUS_SUCCESS) {
            throw std::runtime_error("it cannot add two vectors");
        }
        ggml_backend_buffer_free(memory);
    }
    ggml_free(tensors);
    ggml_backend_free(backend);
}
