// ik_llama.cpp as an engine of the benchmark, as engines.rs describes: ik-decode MODEL THREADS CONTEXT

#include <llama.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { BATCH = 512 };

static double now_ms(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

static void require(bool holds, const char * failure) {
    if (!holds) {
        fprintf(stderr, "ik-decode: %s\n", failure);
        exit(1);
    }
}

static void log_errors(enum ggml_log_level level, const char * text, void * data) {
    (void) data;
    if (level == GGML_LOG_LEVEL_ERROR) {
        fputs(text, stderr);
    }
}

static void decode(struct llama_context * context, llama_batch batch, int start, int end) {
    for (int first = start; first < end; first += BATCH) {
        batch.n_tokens = end - first < BATCH ? end - first : BATCH;
        for (int row = 0, at = first; row < batch.n_tokens; ++row, ++at) {
            batch.token[row]     = 300 + at * 7919L % 20000;
            batch.pos[row]       = at;
            batch.n_seq_id[row]  = 1;
            batch.seq_id[row][0] = 0;
            batch.logits[row]    = at + 1 == end;
        }
        require(llama_decode(context, batch) == 0, "a decode failed");
        llama_synchronize(context);
    }
}

int main(int count, char ** arguments) {
    require(count == 4, "it takes a model, the threads and the context's size");
    const double started = now_ms();
    llama_log_set(log_errors, NULL);
    llama_backend_init();

    struct llama_model_params model_params = llama_model_default_params();
    model_params.repack_tensors = true;
    model_params.flash_attn     = true;
    model_params.use_thp        = true;
    struct llama_model * model = llama_model_load_from_file(arguments[1], model_params);
    require(model != NULL, "the model does not load");

    struct llama_context_params params = llama_context_default_params();
    params.n_threads = params.n_threads_batch = atoi(arguments[2]);
    params.n_batch = params.n_ubatch = BATCH;
    params.n_ctx       = atoi(arguments[3]) + 256;
    params.flash_attn  = true;
    params.rope_cache  = true;
    params.graph_reuse = true;
    struct llama_context * context = llama_init_from_model(model, params);
    require(context != NULL, "the context does not fit");
    const llama_batch batch = llama_batch_init(BATCH, 0, 1);

    setlinebuf(stdout);
    // Its memory is not compared.
    printf("\n%f\n0\n", now_ms() - started);
    for (int filled = 0, cached, tokens; scanf("%d %d", &cached, &tokens) == 2; filled = cached) {
        decode(context, batch, filled, cached);
        const double start = now_ms();
        decode(context, batch, cached, cached + tokens);
        const double time = now_ms() - start;
        // This leaves a recurrent state as it is, which changes no later time.
        require(llama_kv_cache_seq_rm(context, 0, cached, -1), "the batch cannot be undone");
        printf("\n%f\n", time);
    }
    return 0;
}
