//! From settings to the params of a context.

use super::weights::Model;
use crate::config::{BackendSettings, ContextSettings};
use crate::ffi::{ContextParams, ContextShape};

pub fn context_params(
    model: &Model,
    settings: &ContextSettings,
    shape: ContextShape,
) -> ContextParams {
    let backend = &settings.backend;
    // ggml's is slower on a CPU, but a quantized V cache cannot do without it.
    let pays = !model.devices.is_empty()
        || backend.cache_type_v.is_quantized()
        || has_own_attention(model, backend);
    ContextParams::new(shape)
        .with_threads(backend.threads(), backend.batch_threads())
        .with_cache_types(backend.cache_type_k, backend.cache_type_v)
        .with_flash_attention(backend.flash_attention.or((!pays).then_some(false)))
}

fn has_own_attention(model: &Model, backend: &BackendSettings) -> bool {
    let caches = [backend.cache_type_k, backend.cache_type_v].into_iter();
    (caches.zip(model.head_sizes()))
        .all(|(cache, head_size)| model.kernels.cover_attention(cache, head_size))
}
