//! A running generator, as nodes hold it.

use std::sync::Arc;
use std::thread::JoinHandle;

use engine::{EngineError, Prompt};
use grammar::Grammar;

use super::budget::{Budgeted, ReasoningBudget};
use super::sampler::Sampler;
use super::workload::{Companions, Generation};
use super::{Sampling, setup, worker};
use crate::config::ContextSettings;
use crate::memory::{MemoryPlan, Workload};
use crate::model::{Blocks, Model};
use crate::shared;

pub struct Generator {
    pub model: Arc<Model>,
    pub queue: engine::Queue,
    pub memory: MemoryPlan,
    blocks: Blocks,
    thread: Option<JoinHandle<()>>,
}

impl Generator {
    /// Starts the engine for these settings, or finds it running.
    pub(crate) fn on(
        model: &Arc<Model>,
        settings: &ContextSettings,
        companions: &Companions,
    ) -> Result<Arc<Self>, EngineError> {
        let settings = &model.usable(settings);
        let work = Generation::new(settings, companions);
        shared::get_or_build(&format!("{} {}", work.key(model), model.key), || {
            let (backend, info, memory) = setup::build(model, work)?;
            let (blocks, policy) = (
                backend.blocks.clone(),
                settings.backend.core_policy(model.lane()),
            );
            let scheduler =
                engine::Scheduler::new(Box::new(backend), info, Arc::new(engine::SystemClock));
            let span = model.engine_span();
            Ok(Self {
                model: model.clone(),
                queue: scheduler.queue().clone(),
                memory,
                blocks,
                thread: Some(engine::spawn("llama-generator", move || {
                    span.in_scope(|| worker::run(scheduler, &policy))
                })?),
            })
        })
    }

    /// The block that `layer` names, if taps and steering reach it.
    pub fn hookable_layer(&self, layer: i32) -> Result<usize, EngineError> {
        self.blocks.hookable_layer(&self.model, layer)
    }

    /// The sampler for a reply of up to `max_tokens` to `prompt`.
    pub fn sampler(
        &self,
        sampling: &Sampling,
        grammar: Option<&Grammar>,
        prompt: &Prompt,
        max_tokens: usize,
    ) -> Result<Box<dyn engine::Sampler>, EngineError> {
        let max_length = prompt.len() + max_tokens;
        Ok(Box::new(Sampler::new(
            &self.model,
            sampling,
            grammar,
            prompt.cells(),
            max_length,
        )?))
    }

    /// The sampler, made to close the reasoning once the budget is spent.
    pub fn within(
        &self,
        budget: ReasoningBudget,
        sampler: Box<dyn engine::Sampler>,
    ) -> Box<dyn engine::Sampler> {
        Box::new(Budgeted::new(sampler, self.model.clone(), budget))
    }

    /// Refuses what no job could be sampled with.
    pub fn check_sampling(
        &self,
        sampling: &Sampling,
        grammar: Option<&Grammar>,
    ) -> Result<(), EngineError> {
        self.sampler(sampling, grammar, &Prompt::default(), 1)
            .map(drop)
    }
}

impl Drop for Generator {
    fn drop(&mut self) {
        self.queue.stop();
        // The thread of a lost model may never return.
        if let (Some(thread), Ok(())) = (self.thread.take(), self.model.health.check()) {
            let _ = thread.join();
        }
    }
}
