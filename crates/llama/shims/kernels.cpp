// Attaches our kernels to ggml's CPU device, by wrapping entries of its function tables.
//
// The device gets one more buffer type for weights, which packs them as they are loaded. Its back
// ends show each graph to Rust first, and then run what comes back: ggml's own nodes, and custom
// nodes in place of those that the kernels cover.

#include "ggml-backend-impl.h"
#include "ggml-impl.h"

#include <cstring>
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <vector>

// A node of ggml's, or else a stage of ours.
struct step {
    ggml_tensor * node;
    void *        stage;
};

struct kernel_hooks {
    // Whether the model or the context that this thread is making uses the kernels.
    bool (*is_enabled)();
    // 0 for a matrix that cannot be packed.
    size_t (*packed_size)(const ggml_tensor * matrix);
    void (*prepare_memory)(void * start, size_t size);
    void (*pack)(ggml_tensor * matrix, const void * plain);
    void (*unpack)(const ggml_tensor * matrix, void * plain);
    // Null on failure. The steps live until `finish`, which says whether they all ran.
    void * (*plan)(const ggml_cgraph * graph, bool all_kernels, const step ** steps, size_t * count);
    ggml_custom_op_t run_stage;
    bool (*finish)(void * plan);
};

static const kernel_hooks *     hooks;
static ggml_backend_device_i    stock_device;
static ggml_backend_reg_i       stock_registry;
static ggml_backend_buffer_type packed_type;
static ggml_status (*stock_compute)(ggml_backend_t, ggml_cgraph *);

struct packed_buffer {
    ggml_backend_buffer_t memory;
    std::mutex            lock;
    // For the rare operation on packed weights that only ggml has.
    std::map<const ggml_tensor *, std::vector<uint8_t>> plain_copies;

    static packed_buffer & of(ggml_backend_buffer_t buffer) { return *static_cast<packed_buffer *>(buffer->context); }
};

extern "C" bool llama_plugin_is_packed(const ggml_tensor * tensor) {
    return tensor->buffer != nullptr && tensor->buffer->buft == &packed_type;
}

// A packed matrix in ggml's layout, for as long as its model lives.
extern "C" void * llama_plugin_plain_copy(const ggml_tensor * matrix) {
    packed_buffer &  buffer = packed_buffer::of(matrix->buffer);
    std::lock_guard  guard(buffer.lock);
    auto &           plain = buffer.plain_copies[matrix];
    if (plain.empty()) {
        plain.resize(ggml_nbytes(matrix));
        hooks->unpack(matrix, plain.data());
    }
    return plain.data();
}

// How many nodes of the whole graph take a node as a source.
extern "C" int32_t llama_plugin_use_count(const ggml_cgraph * graph, int index) {
    return graph->use_counts != nullptr ? ggml_node_get_use_count(graph, index) : -1;
}

static ggml_backend_buffer_t allocate(ggml_backend_buffer_type_t type, size_t size) {
    ggml_backend_buffer_t memory = ggml_backend_buft_alloc_buffer(ggml_backend_cpu_buffer_type(), size);
    if (memory == nullptr) {
        return nullptr;
    }
    hooks->prepare_memory(ggml_backend_buffer_get_base(memory), size);

    ggml_backend_buffer_i methods = {};
    methods.free_buffer = [](ggml_backend_buffer_t buffer) {
        ggml_backend_buffer_free(packed_buffer::of(buffer).memory);
        delete &packed_buffer::of(buffer);
    };
    methods.get_base = [](ggml_backend_buffer_t buffer) {
        return ggml_backend_buffer_get_base(packed_buffer::of(buffer).memory);
    };
    methods.set_tensor = [](ggml_backend_buffer_t, ggml_tensor * matrix, const void * data, size_t offset, size_t size) {
        if (offset != 0 || size != ggml_nbytes(matrix) || matrix->view_src != nullptr) {
            throw std::runtime_error("packed weights can only be written whole");
        }
        hooks->pack(matrix, data);
    };
    methods.get_tensor = [](ggml_backend_buffer_t, const ggml_tensor * tensor, void * data, size_t offset, size_t size) {
        const void * plain = llama_plugin_plain_copy(tensor->view_src != nullptr ? tensor->view_src : tensor);
        std::memcpy(data, static_cast<const uint8_t *>(plain) + tensor->view_offs + offset, size);
    };
    methods.clear = [](ggml_backend_buffer_t buffer, uint8_t value) {
        ggml_backend_buffer_clear(packed_buffer::of(buffer).memory, value);
    };
    return ggml_backend_buffer_init(type, methods, new packed_buffer{ memory }, size);
}

template <bool all_kernels>
static ggml_status compute(ggml_backend_t backend, ggml_cgraph * graph) {
    const step * steps = nullptr;
    size_t       count = 0;
    std::unique_ptr<void, bool (*)(void *)> plan(hooks->plan(graph, all_kernels, &steps, &count), hooks->finish);
    if (!plan) {
        return GGML_STATUS_FAILED;
    }

    static thread_local std::vector<ggml_tensor> custom_nodes;
    custom_nodes.resize(std::max(custom_nodes.size(), count));
    std::vector<ggml_tensor *> nodes(count);
    for (size_t index = 0, customs = 0; index < count; ++index) {
        nodes[index] = steps[index].node;
        if (nodes[index] == nullptr) {
            const ggml_custom_op_params params = { hooks->run_stage, GGML_N_TASKS_MAX, steps[index].stage };
            ggml_tensor & node = *(nodes[index] = &custom_nodes[customs++]);
            node.op    = GGML_OP_CUSTOM;
            node.flags = GGML_TENSOR_FLAG_COMPUTE;
            std::fill_n(node.ne, GGML_MAX_DIMS, 1);
            ggml_set_op_params(&node, &params, sizeof(params));
        }
    }
    ggml_cgraph planned = *graph;
    planned.nodes       = nodes.data();
    planned.n_nodes     = static_cast<int>(count);
    planned.uid         = 0;
    const ggml_status status = stock_compute(backend, &planned);
    return hooks->finish(plan.release()) ? status : GGML_STATUS_FAILED;
}

static ggml_backend_t init_backend(ggml_backend_dev_t device, const char * params) {
    ggml_backend_t backend = stock_device.init_backend(device, params);
    if (backend != nullptr) {
        // Not std::call_once: under MinGW it crashes in a library that Rust has linked.
        [[maybe_unused]] static const auto once = stock_compute = backend->iface.graph_compute;
        // Any back end may be given packed weights.
        backend->iface.graph_compute = hooks->is_enabled() ? compute<true> : compute<false>;
    }
    return backend;
}

static bool supports_op(ggml_backend_dev_t device, const ggml_tensor * op) {
    // llama.cpp asks with a weight that has no memory yet, to choose its buffer type.
    for (const ggml_tensor * source : op->src) {
        if (source != nullptr && llama_plugin_is_packed(source) && source->data == nullptr) {
            const bool is_product = op->op == GGML_OP_MUL_MAT ? source->ne[2] == 1 : op->op == GGML_OP_MUL_MAT_ID;
            return hooks->is_enabled() && is_product && source == op->src[0] && hooks->packed_size(source) > 0;
        }
    }
    return stock_device.supports_op(device, op);
}

static ggml_backend_buffer_type_t * weight_buffer_types(ggml_backend_dev_t device) {
    static std::vector<ggml_backend_buffer_type_t> types = [&] {
        const auto stock = reinterpret_cast<ggml_backend_dev_get_extra_bufts_t>(
            stock_registry.get_proc_address(device->reg, "ggml_backend_dev_get_extra_bufts"));
        std::vector<ggml_backend_buffer_type_t> all = { &packed_type };
        for (auto type = stock(device); *type != nullptr; ++type) {
            // Matrix units beat any vector code.
            all.insert(std::strcmp(ggml_backend_buft_name(*type), "AMX") == 0 ? all.begin() : all.end(), *type);
        }
        all.push_back(nullptr);
        return all;
    }();
    return types.data();
}

// Must be called once, before the device is used.
extern "C" void llama_plugin_attach_kernels(ggml_backend_dev_t device, const kernel_hooks * new_hooks) {
    hooks          = new_hooks;
    stock_device   = device->iface;
    stock_registry = device->reg->iface;

    packed_type.device               = device;
    packed_type.iface.get_name       = [](ggml_backend_buffer_type_t) { return "CPU_PACKED"; };
    packed_type.iface.alloc_buffer   = allocate;
    packed_type.iface.get_alignment  = [](ggml_backend_buffer_type_t) -> size_t { return 64; };
    packed_type.iface.get_alloc_size = [](ggml_backend_buffer_type_t, const ggml_tensor * matrix) {
        return std::max(hooks->packed_size(matrix), ggml_nbytes(matrix));
    };

    device->iface.init_backend  = init_backend;
    device->iface.supports_op   = supports_op;
    device->iface.supports_buft = [](ggml_backend_dev_t self, ggml_backend_buffer_type_t type) {
        return type == &packed_type || stock_device.supports_buft(self, type);
    };
    device->reg->iface.get_proc_address = [](ggml_backend_reg_t self, const char * name) {
        const bool is_ours = std::strcmp(name, "ggml_backend_dev_get_extra_bufts") == 0;
        return is_ours ? reinterpret_cast<void *>(weight_buffer_types) : stock_registry.get_proc_address(self, name);
    };
}
