//! Builds an encoder's context.

use std::path::PathBuf;
use std::sync::Arc;

use engine::encoding::Pooling;
use engine::{EngineError, MemoryKind};

use super::layout::Layout;
use super::worker::Worker;
use crate::context_params::context_params;
use crate::plan::{MemoryPlan, Planner, Workload};
use crate::{
    CacheType, Context, ContextSettings, ContextShape, Model, memory, stop_calls_at_exit, sys,
};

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

pub fn own_pooling(model: &Model) -> Option<Pooling> {
    match stated_pooling(model)? {
        sys::LLAMA_POOLING_TYPE_MEAN => Some(Pooling::Mean),
        sys::LLAMA_POOLING_TYPE_CLS => Some(Pooling::First),
        sys::LLAMA_POOLING_TYPE_LAST => Some(Pooling::Last),
        _ => None,
    }
}

/// The context that an encoder needs, for planning and for building it.
pub struct Encoding<'a> {
    settings: &'a ContextSettings,
    as_reranker: bool,
    /// `None` until a first context has told.
    needs: Option<Needs>,
}

pub fn build(model: &Arc<Model>, mut work: Encoding) -> Result<(Worker, MemoryPlan), EngineError> {
    let (mut context, mut plan) = work.allocate(model)?;
    let mut layout = Layout::probe(&mut context)?;
    let needs = Needs {
        whole_texts: !context.has_memory()
            // SAFETY: the context is alive.
            || !unsafe { sys::llama_get_causal_attn(context.as_ptr()) },
        projects: layout.pooled_nodes > 1 && !work.reranks(model),
    };
    if needs != work.needs(model) {
        drop(context);
        work.needs = Some(needs);
        (context, plan) = work.allocate(model)?;
        layout = Layout::probe(&mut context)?;
    }
    if work.reranks(model) && !layout.has_classifier {
        return Err(refusal(model, "cannot rerank: it has no classifier"));
    }
    stop_calls_at_exit();
    Ok((
        Worker::new(context, layout, work.settings, needs.whole_texts),
        plan,
    ))
}

fn refusal(model: &Model, cause: &str) -> EngineError {
    let (path, architecture) = (model.path.display(), model.architecture());
    EngineError::Unsupported(format!("{path} ({architecture}) {cause}"))
}

fn has_encoder(model: &Model) -> bool {
    // SAFETY: the model is alive.
    unsafe { sys::llama_model_has_encoder(model.as_ptr()) }
}

impl<'a> Encoding<'a> {
    pub fn new(settings: &'a ContextSettings, as_reranker: bool) -> Self {
        Self {
            settings,
            as_reranker,
            needs: None,
        }
    }

    pub fn reranks(&self, model: &Model) -> bool {
        self.as_reranker || stated_pooling(model) == Some(sys::LLAMA_POOLING_TYPE_RANK)
    }

    /// Equal for all that can share an engine on one model.
    pub fn key(&self, model: &Model) -> String {
        format!("{} {}", self.settings.key(), self.reranks(model))
    }

    fn needs(&self, model: &Model) -> Needs {
        self.needs.unwrap_or_else(|| Needs {
            whole_texts: has_encoder(model)
                || model.hyperparameter("attention.causal").as_deref() == Some("false"),
            projects: false,
        })
    }

    fn allocate(&self, model: &Arc<Model>) -> Result<(Context, MemoryPlan), EngineError> {
        let _alone = memory::allocate_alone();
        let mut plan = Planner::plan_for_loaded(model, self)?;
        let mut context = Context::with_params(model.clone(), self.context_params(model, 1)?)?;
        context.apply_adapters(self.settings)?;
        plan.note_allocation(&context)?;
        Ok((context, plan))
    }
}

impl Workload for Encoding<'_> {
    fn adapters(&self) -> &[(PathBuf, f32)] {
        &self.settings.lora
    }

    fn context_params(
        &self,
        model: &Model,
        _: usize,
    ) -> Result<sys::llama_context_params, EngineError> {
        // SAFETY: the model is alive.
        if has_encoder(model) && unsafe { sys::llama_model_has_decoder(model.as_ptr()) } {
            return Err(refusal(
                model,
                "is an encoder-decoder or a draft model, whose hidden states cannot be read",
            ));
        }
        let (settings, needs) = (self.settings, self.needs(model));
        let context_size = model.usable_context(settings.context_size);
        let batch = if needs.whole_texts {
            settings.batch_size.max(context_size)
        } else {
            settings.batch_size
        };
        // llama.cpp computes a recurrent model's sequences one by one, each in a graph of its own.
        let sequences = match model.memory_kind() {
            MemoryKind::Recurrent => 1,
            _ => batch.min(MAX_TEXTS_PER_DECODE),
        };
        let shape = ContextShape {
            tokens: context_size.max(batch),
            batch,
            sequences,
        };
        let mut params = context_params(model, settings, shape);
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
        params.pooling_type = match (self.reranks(model), needs.projects) {
            (true, _) => sys::LLAMA_POOLING_TYPE_RANK,
            (false, true) => sys::LLAMA_POOLING_TYPE_NONE,
            // Each job pools in its own way. Any pooling here spares the language-model head.
            (false, false) => sys::LLAMA_POOLING_TYPE_LAST,
        };
        Ok(params)
    }
}
