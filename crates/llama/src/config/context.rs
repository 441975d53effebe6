//! What an engine's context is to hold.

use std::path::PathBuf;

use super::backend::BackendSettings;
use crate::shared::file_key;

/// Everything that an engine needs besides its model.
#[derive(Debug, Clone)]
pub struct ContextSettings {
    /// Tokens per conversation.
    pub context_size: usize,
    pub batch_size: usize,
    pub backend: BackendSettings,
    /// Adapter files and their scales.
    pub lora: Vec<(PathBuf, f32)>,
}

impl ContextSettings {
    /// Equal for settings that differ only in spelling, so that their nodes share an engine.
    pub fn key(&self) -> String {
        let backend = &self.backend;
        let lora = (self.lora.iter()).map(|(path, scale)| (file_key(path), scale));
        format!(
            "{:?}",
            (
                (self.context_size, self.batch_size, backend.flash_attention),
                (backend.threads(), backend.has_fixed_threads()),
                backend.batch_threads(),
                (backend.cache_type_k, backend.cache_type_v),
                (backend.parallel.unwrap_or(0), backend.idle_cache_mib),
                lora.collect::<Vec<_>>(),
            )
        )
    }
}
