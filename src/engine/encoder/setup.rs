//! Builds an encoder's context, and finds out what its graph offers.

use std::sync::Arc;

use super::Pooling;
use super::capture::POOLED;
use super::scheduler::Scheduler;
use crate::engine::blocks::Blocks;
use crate::engine::graph::{GraphNode, GraphWatcher};
use crate::engine::native::{
    Batch, Context, ContextShape, MemoryKind, Model, stop_calls_at_exit, sys,
};
use crate::engine::settings::{CacheType, ContextSettings};
use crate::engine::{EngineError, cores};

const MOST_TEXTS_PER_DECODE: usize = 64;

/// What the model's graph looks like.
pub struct Layout {
    pub blocks: Blocks,
    pub embedding_size: usize,
    /// How many nodes are named as the pooled result. A projection after pooling is a second.
    pub pooled_nodes: usize,
    has_classifier: bool,
}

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
) -> Result<Scheduler, EngineError> {
    let refusal = |cause: &str| {
        let (path, architecture) = (model.path.display(), model.architecture());
        EngineError::Unsupported(format!("{path} ({architecture}) {cause}"))
    };
    let has_encoder = unsafe { sys::llama_model_has_encoder(model.as_ptr()) };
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
    Ok(Scheduler::new(context, layout, settings, needs.whole_texts))
}

fn new_context(
    model: &Arc<Model>,
    settings: &ContextSettings,
    reranks: bool,
    needs: Needs,
) -> Result<Context, EngineError> {
    let batch = match needs.whole_texts {
        true => settings.batch_size.max(settings.context_size),
        false => settings.batch_size,
    };
    // llama.cpp computes a recurrent model's sequences one by one, each in a graph of its own.
    let sequences = match model.memory_kind() {
        MemoryKind::Recurrent => 1,
        _ => batch.min(MOST_TEXTS_PER_DECODE),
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

impl Layout {
    /// Decodes one token, which also pages the weights in.
    fn probe(context: &mut Context) -> Result<Self, EngineError> {
        let mut layout = Self {
            blocks: Blocks::of(&context.model),
            embedding_size: 0,
            pooled_nodes: 0,
            has_classifier: false,
        };
        let mut batch = Batch::default();
        batch.push(0, 0, 0, true);
        let _turn = cores::wait_for_turn(&context.model.health);
        context.decode(&batch, Some(&mut layout), &|| false)?;
        context.forget(0);
        Ok(layout)
    }
}

impl GraphWatcher for Layout {
    fn wants(&mut self, node: &GraphNode) -> bool {
        self.blocks.note(node, 1);
        if node.name() == POOLED {
            self.pooled_nodes += 1;
            self.embedding_size = node.tensor().ne[0] as usize;
        }
        self.has_classifier |= (node.source(0)).is_some_and(|it| it.name().starts_with(b"cls."));
        false
    }

    fn computed(&mut self, _: &mut GraphNode) -> bool {
        true
    }
}
