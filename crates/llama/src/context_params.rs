//! From settings to the params of a llama.cpp context.

use crate::{ContextSettings, Model, cores, sys};

#[derive(Debug, Clone, Copy)]
pub struct ContextShape {
    /// For all sequences together.
    pub tokens: usize,
    pub batch: usize,
    pub sequences: usize,
}

pub(crate) fn context_params(
    model: &Model,
    settings: &ContextSettings,
    shape: ContextShape,
) -> sys::llama_context_params {
    let backend = &settings.backend;
    let threads = backend.threads();
    // SAFETY: the call has no preconditions.
    let mut params = unsafe { sys::llama_context_default_params() };
    params.n_ctx = u32::try_from(shape.tokens).unwrap_or(u32::MAX / 2);
    params.n_batch = shape.batch as u32;
    params.n_ubatch = shape.batch as u32;
    params.n_seq_max = shape.sequences as u32;
    params.n_threads = threads as i32;
    params.n_threads_batch = cores::threads_or(backend.threads_batch, threads) as i32;
    params.type_k = backend.cache_type_k.ggml_type();
    params.type_v = backend.cache_type_v.ggml_type();
    params.swa_full = false;
    params.no_perf = true;
    params.flash_attn_type = match backend.flash_attention {
        Some(true) => sys::LLAMA_FLASH_ATTN_TYPE_ENABLED,
        // ggml's is slower on a CPU, but a quantized V cache cannot do without it.
        None if !model.devices.is_empty()
            || backend.cache_type_v.is_quantized()
            || has_own_attention(model, &params) =>
        {
            sys::LLAMA_FLASH_ATTN_TYPE_AUTO
        }
        _ => sys::LLAMA_FLASH_ATTN_TYPE_DISABLED,
    };
    params
}

fn has_own_attention(model: &Model, params: &sys::llama_context_params) -> bool {
    let mut caches = [params.type_k, params.type_v]
        .into_iter()
        .zip(model.head_sizes());
    caches.all(|(cache, head_size)| model.kernels.cover_attention(cache, head_size))
}
