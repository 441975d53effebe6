//! Builds an encoder's context.

use std::sync::Arc;

use engine::encoding::Pooling;
use engine::{EngineError, MemoryKind};

use super::layout::Layout;
use super::worker::Worker;
use crate::{CacheType, Context, ContextSettings, ContextShape, Model, stop_calls_at_exit, sys};

const MAX_TEXTS_PER_DECODE: usize = 64;

/// What the context must allow for. Only a first context tells for sure.
#[derive(Clone, Copy, PartialEq)]
struct Needs {
    /// Every token sees every other, so a text cannot be split over decodes.
    whole_texts: bool,
    /// The states go through a projection, which must then be applied to every token.
    projects: bool,
}

fn stated_pooling(model: &Model) -> Option<sys::llama_pooling_type> {
    model.hyperparameter("pooling_type")?.parse().ok()
}

pub fn is_reranker(model: &Model) -> bool {
    stated_pooling(model) == Some(sys::LLAMA_POOLING_TYPE_RANK)
}

pub fn own_pooling(model: &Model) -> Option<Pooling> {
    match stated_pooling(model)? {
        sys::LLAMA_POOLING_TYPE_MEAN => Some(Pooling::Mean),
        sys::LLAMA_POOLING_TYPE_CLS => Some(Pooling::First),
        sys::LLAMA_POOLING_TYPE_LAST => Some(Pooling::Last),
        _ => None,
    }
}

pub fn build(
    model: &Arc<Model>,
    settings: &ContextSettings,
    reranks: bool,
) -> Result<Worker, EngineError> {
    let refusal = |cause: &str| {
        let (path, architecture) = (model.path.display(), model.architecture());
        EngineError::Unsupported(format!("{path} ({architecture}) {cause}"))
    };
    // SAFETY: the model is alive.
    let has_encoder = unsafe { sys::llama_model_has_encoder(model.as_ptr()) };
    // SAFETY: the model is alive.
    if has_encoder && unsafe { sys::llama_model_has_decoder(model.as_ptr()) } {
        return Err(refusal(
            "is an encoder-decoder or a draft model, whose hidden states cannot be read",
        ));
    }

    let is_causal = model.hyperparameter("attention.causal").as_deref() != Some("false");
    let expected = Needs {
        whole_texts: has_encoder || !is_causal,
        projects: false,
    };
    let mut context = new_context(model, settings, reranks, expected)?;
    let mut layout = Layout::probe(&mut context)?;
    let needs = Needs {
        whole_texts: !context.has_memory()
            // SAFETY: the context is alive.
            || !unsafe { sys::llama_get_causal_attn(context.as_ptr()) },
        projects: layout.pooled_nodes > 1 && !reranks,
    };
    if needs != expected {
        drop(context);
        context = new_context(model, settings, reranks, needs)?;
        layout = Layout::probe(&mut context)?;
    }
    if reranks && !layout.has_classifier {
        return Err(refusal("cannot rerank: it has no classifier"));
    }
    stop_calls_at_exit();
    Ok(Worker::new(context, layout, settings, needs.whole_texts))
}

fn new_context(
    model: &Arc<Model>,
    settings: &ContextSettings,
    reranks: bool,
    needs: Needs,
) -> Result<Context, EngineError> {
    let batch = if needs.whole_texts {
        settings.batch_size.max(settings.context_size)
    } else {
        settings.batch_size
    };
    // llama.cpp computes a recurrent model's sequences one by one, each in a graph of its own.
    let sequences = match model.memory_kind() {
        MemoryKind::Recurrent => 1,
        _ => batch.min(MAX_TEXTS_PER_DECODE),
    };
    let shape = ContextShape {
        tokens: settings.context_size.max(batch),
        batch,
        sequences,
    };
    Context::new(model.clone(), settings, shape, |params| {
        params.embeddings = true;
        // With one stream, a batch is one graph whose rows keep their order.
        params.kv_unified = true;
        // It skips the masked pairs of a pack, but rounds keys and values to 16 bits.
        let backend = &settings.backend;
        if backend.flash_attention.is_none()
            && ![backend.cache_type_k, backend.cache_type_v].contains(&CacheType::F32)
        {
            params.flash_attn_type = sys::LLAMA_FLASH_ATTN_TYPE_AUTO;
        }
        if needs.whole_texts {
            params.attention_type = sys::LLAMA_ATTENTION_TYPE_NON_CAUSAL;
        }
        params.pooling_type = match (reranks, needs.projects) {
            (true, _) => sys::LLAMA_POOLING_TYPE_RANK,
            (false, true) => sys::LLAMA_POOLING_TYPE_NONE,
            // Each job pools in its own way. Any pooling here spares the language-model head.
            (false, false) => sys::LLAMA_POOLING_TYPE_LAST,
        };
    })
}
