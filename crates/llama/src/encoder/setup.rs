//! Builds an encoder's context.

use std::path::PathBuf;
use std::sync::Arc;

use engine::encoding::Pooling;
use engine::{EngineError, MemoryKind};

use super::layout::Layout;
use super::worker::Worker;
use crate::config::{CacheType, ContextSettings};
use crate::ffi::{ContextParams, Pooled};
use crate::memory::{self, MemoryPlan, Planner, Workload};
use crate::model::{Context, ContextShape, Model, context_params};
use crate::os::exit::stop_calls_at_exit;

const MAX_TEXTS_PER_DECODE: usize = 64;

/// What the context must allow for. Only a first context tells for sure.
#[derive(Clone, Copy, PartialEq)]
struct Needs {
    /// Every token sees every other, so a text cannot be split over decodes.
    whole_texts: bool,
    /// The states go through a projection, which must then be applied to every token.
    projects: bool,
}

fn stated_pooling(model: &Model) -> Option<Pooled> {
    Pooled::from_metadata(&model.hyperparameter("pooling_type")?)
}

pub fn own_pooling(model: &Model) -> Option<Pooling> {
    match stated_pooling(model)? {
        Pooled::Mean => Some(Pooling::Mean),
        Pooled::First => Some(Pooling::First),
        Pooled::Last => Some(Pooling::Last),
        Pooled::Not | Pooled::Rank => None,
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
        whole_texts: !context.has_memory() || !context.raw.is_causal(),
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

impl<'a> Encoding<'a> {
    pub fn new(settings: &'a ContextSettings, as_reranker: bool) -> Self {
        Self {
            settings,
            as_reranker,
            needs: None,
        }
    }

    pub fn reranks(&self, model: &Model) -> bool {
        self.as_reranker || stated_pooling(model) == Some(Pooled::Rank)
    }

    fn needs(&self, model: &Model) -> Needs {
        self.needs.unwrap_or_else(|| Needs {
            whole_texts: model.raw.has_encoder()
                || model.hyperparameter("attention.causal").as_deref() == Some("false"),
            projects: false,
        })
    }

    fn allocate(&self, model: &Arc<Model>) -> Result<(Context, MemoryPlan), EngineError> {
        let _alone = memory::allocate_alone();
        let mut plan = Planner::plan_for_loaded(model, self)?;
        let mut context =
            Context::with_params(model.clone(), self.context_params(model, 1)?, None)?;
        context.apply_adapters(self.settings)?;
        plan.note_allocation(&context)?;
        Ok((context, plan))
    }
}

impl Workload for Encoding<'_> {
    fn key(&self, model: &Model) -> String {
        format!(
            "encoder {} {}",
            model.usable(self.settings).key(),
            self.reranks(model)
        )
    }

    fn adapters(&self) -> &[(PathBuf, f32)] {
        &self.settings.lora
    }

    fn context_params(&self, model: &Model, _: usize) -> Result<ContextParams, EngineError> {
        if model.raw.has_encoder() && model.raw.has_decoder() {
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
        let pooled = match (self.reranks(model), needs.projects) {
            (true, _) => Pooled::Rank,
            (false, true) => Pooled::Not,
            // Each job pools in its own way. Any pooling here spares the language-model head.
            (false, false) => Pooled::Last,
        };
        let params =
            context_params(model, settings, shape).for_embeddings(pooled, needs.whole_texts);
        // Flash attention skips the masked pairs of a pack, but rounds keys and values to 16 bits.
        let backend = &settings.backend;
        if [backend.cache_type_k, backend.cache_type_v].contains(&CacheType::F32) {
            return Ok(params);
        }
        Ok(params.with_flash_attention(backend.flash_attention))
    }
}
