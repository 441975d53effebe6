// A C face for llama.cpp's MTP and EAGLE-3 drafting. Every function may throw, so Rust guards it.

#include "speculative.h"

#include "llama-ext.h"
#include "log.h"

#include <algorithm>
#include <stdexcept>

struct llama_plugin_head {
    common_speculative_ptr speculative;
    llama_context *        target;
    common_batch           batch;
    bool                   is_eagle3;
};

// llama.cpp's common code has a log of its own, which would print to the host's terminal.
static void silence_common_log() {
    common_log_set_verbosity_thold(-1);
}

extern "C" bool llama_plugin_vocabularies_match(const llama_model * target, const llama_model * draft) {
    silence_common_log();
    return common_speculative_are_compatible(target, draft);
}

extern "C" llama_plugin_head * llama_plugin_head_new(
        llama_context * target, llama_context * draft, bool is_eagle3, int32_t n_max, float p_min) {
    silence_common_log();
    common_params_speculative params;
    params.types = { is_eagle3 ? COMMON_SPECULATIVE_TYPE_DRAFT_EAGLE3 : COMMON_SPECULATIVE_TYPE_DRAFT_MTP };
    params.draft.ctx_tgt          = target;
    params.draft.ctx_dft          = draft;
    params.draft.n_max            = n_max;
    params.draft.p_min            = p_min;
    params.draft.backend_sampling = false;
    common_speculative_ptr speculative(common_speculative_init(params, llama_n_seq_max(draft)));
    if (!speculative) {
        throw std::runtime_error("llama.cpp has no such kind of drafting");
    }
    return new llama_plugin_head{ std::move(speculative), target, common_batch(target), is_eagle3 };
}

extern "C" void llama_plugin_head_free(llama_plugin_head * head) {
    delete head;
}

// Shows the head the rows that the target has just decoded.
extern "C" bool llama_plugin_head_observe(llama_plugin_head * head, llama_batch rows) {
    if (!head->is_eagle3 && llama_get_embeddings_nextn(head->target) == nullptr) {
        return false;
    }
    head->batch.clear();
    for (int32_t row = 0; row < rows.n_tokens; ++row) {
        head->batch.add(rows.token[row], rows.pos[row], rows.seq_id[row][0], rows.logits[row] != 0);
    }
    return common_speculative_process(head->speculative.get(), head->batch);
}

extern "C" size_t llama_plugin_head_draft(
        llama_plugin_head * head, llama_seq_id sequence, llama_token last, llama_pos position,
        llama_token * draft, size_t capacity) {
    // Only n-gram drafting reads the prompt.
    const llama_tokens prompt;
    llama_tokens       result;

    auto & params   = common_speculative_get_draft_params(head->speculative.get(), sequence);
    params.drafting = true;
    params.n_max    = (int32_t) capacity;
    params.pos0     = position;
    params.id_last  = last;
    params.prompt   = &prompt;
    params.result   = &result;
    try {
        common_speculative_draft(head->speculative.get());
    } catch (...) {
        // The next draft must not follow this one's pointers.
        params.drafting = false;
        throw;
    }
    const size_t count = std::min(result.size(), capacity);
    std::copy_n(result.begin(), count, draft);
    return count;
}

extern "C" void llama_plugin_head_accept(llama_plugin_head * head, llama_seq_id sequence, uint16_t count) {
    common_speculative_accept(head->speculative.get(), sequence, count);
}
