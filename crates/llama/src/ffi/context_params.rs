//! How llama.cpp is to build a context.

use super::{ggml_type_of, sys};
use crate::config::CacheType;

#[derive(Debug, Clone, Copy)]
pub struct ContextShape {
    /// For all sequences together.
    pub tokens: usize,
    pub batch: usize,
    pub sequences: usize,
}

/// What llama.cpp makes of a text's final states.
#[derive(Clone, Copy, PartialEq)]
pub enum Pooled {
    Not,
    Mean,
    First,
    Last,
    Rank,
}

impl Pooled {
    const IDS: [(Self, sys::llama_pooling_type); 5] = [
        (Self::Not, sys::LLAMA_POOLING_TYPE_NONE),
        (Self::Mean, sys::LLAMA_POOLING_TYPE_MEAN),
        (Self::First, sys::LLAMA_POOLING_TYPE_CLS),
        (Self::Last, sys::LLAMA_POOLING_TYPE_LAST),
        (Self::Rank, sys::LLAMA_POOLING_TYPE_RANK),
    ];

    /// From a GGUF's `pooling_type`.
    pub fn from_metadata(id: &str) -> Option<Self> {
        let id: sys::llama_pooling_type = id.parse().ok()?;
        Some(Self::IDS.iter().find(|it| it.1 == id)?.0)
    }
}

#[derive(Clone, Copy)]
pub struct ContextParams(pub(super) sys::llama_context_params);

impl ContextParams {
    /// Each sequence has a stream of the cache to itself, and a sliding window holds no more than it must.
    pub fn new(shape: ContextShape) -> Self {
        Self(sys::llama_context_params {
            n_ctx: u32::try_from(shape.tokens).unwrap_or(u32::MAX / 2),
            n_batch: shape.batch as u32,
            n_ubatch: shape.batch as u32,
            n_seq_max: shape.sequences as u32,
            kv_unified: false,
            swa_full: false,
            no_perf: true,
            // SAFETY: the call has no preconditions.
            ..unsafe { sys::llama_context_default_params() }
        })
    }

    pub fn tokens(&self) -> u32 {
        self.0.n_ctx
    }

    pub fn batch(&self) -> u32 {
        self.0.n_ubatch
    }

    pub fn forbids_flash_attention(&self) -> bool {
        self.0.flash_attn_type == sys::LLAMA_FLASH_ATTN_TYPE_DISABLED
    }

    pub fn with_tokens(mut self, tokens: u32) -> Self {
        self.0.n_ctx = tokens;
        self
    }

    pub fn with_threads(mut self, decoding: usize, batches: usize) -> Self {
        (self.0.n_threads, self.0.n_threads_batch) = (decoding as i32, batches as i32);
        self
    }

    pub fn with_cache_types(mut self, keys: CacheType, values: CacheType) -> Self {
        (self.0.type_k, self.0.type_v) = (ggml_type_of(keys), ggml_type_of(values));
        self
    }

    /// `None` is on wherever the device can do it.
    pub fn with_flash_attention(mut self, is_on: Option<bool>) -> Self {
        self.0.flash_attn_type = flash_attention(is_on);
        self
    }

    /// The most rows with logits in one decode.
    pub fn with_output_rows(mut self, rows: usize) -> Self {
        self.0.n_outputs_max = rows as u32;
        self
    }

    /// How many tokens of recurrent state can be undone without a checkpoint.
    pub fn with_undo_limit(mut self, tokens: usize) -> Self {
        self.0.n_rs_seq = tokens as u32;
        self
    }

    /// Sliding-window layers keep every token too.
    pub fn with_whole_windows(mut self) -> Self {
        self.0.swa_full = true;
        self
    }

    pub fn for_mtp_head(mut self) -> Self {
        self.0.ctx_type = sys::LLAMA_CONTEXT_TYPE_MTP;
        self
    }

    /// All sequences share one stream, so a batch is one graph whose rows keep their order.
    pub fn for_embeddings(mut self, pooled: Pooled, sees_whole_texts: bool) -> Self {
        (self.0.embeddings, self.0.kv_unified) = (true, true);
        self.0.pooling_type = Pooled::IDS[pooled as usize].1;
        if sees_whole_texts {
            self.0.attention_type = sys::LLAMA_ATTENTION_TYPE_NON_CAUSAL;
        }
        self
    }

    /// For the released `Context::new`.
    pub fn adjusted(mut self, adjust: impl FnOnce(&mut sys::llama_context_params)) -> Self {
        adjust(&mut self.0);
        self
    }
}

pub(super) fn flash_attention(is_on: Option<bool>) -> sys::llama_flash_attn_type {
    match is_on {
        Some(true) => sys::LLAMA_FLASH_ATTN_TYPE_ENABLED,
        Some(false) => sys::LLAMA_FLASH_ATTN_TYPE_DISABLED,
        None => sys::LLAMA_FLASH_ATTN_TYPE_AUTO,
    }
}
