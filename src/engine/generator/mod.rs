//! The engine that generates text: one thread and context for all conversations on a model.

mod cache;
mod drafting;
mod hidden;
mod hints;
mod job;
mod model_drafter;
mod pacing;
mod prefill;
mod prompt;
mod recovery;
mod sampler;
mod sampling;
mod scheduler;
mod setup;
mod step;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;

pub use drafting::Drafting;
pub use hidden::{Steering, TapPlan};
pub(crate) use hints::Hints;
pub use job::{Event, Finish, Generation, Goal, JobHandle, Request};
pub use model_drafter::{DrafterKind, DrafterRequest};
pub use prompt::Prompt;
pub use sampling::Sampling;

use super::native::Model;
use super::settings::ContextSettings;
use super::{EngineError, Interrupt, shared};
use grammar::Grammar;
use scheduler::{Inbox, Message};

/// Whose cache a slot holds. The engine keeps a cache for as long as its owner lives.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Owner(u64);

impl Owner {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

pub struct Generator {
    pub model: Arc<Model>,
    pub context_size: usize,
    pub slot_count: usize,
    blocks: hidden::Blocks,
    inbox: Arc<Inbox>,
    thread: Option<JoinHandle<()>>,
}

impl Generator {
    /// Starts the engine for these settings, or finds it running.
    pub fn shared(
        model: &Arc<Model>,
        settings: &ContextSettings,
        drafter: Option<&DrafterRequest>,
    ) -> Result<Arc<Self>, EngineError> {
        let key = format!(
            "generator {} {} {:?}",
            model.key,
            settings.key(),
            drafter.map(DrafterRequest::key)
        );
        shared::get_or_build(&key, || {
            let scheduler = setup::build(model, settings, drafter)?;
            Ok(Self {
                model: model.clone(),
                context_size: settings.context_size,
                slot_count: scheduler.cache.slot_count(),
                blocks: scheduler.blocks.clone(),
                inbox: scheduler.inbox.clone(),
                thread: Some(super::spawn("llama-generator", || scheduler.run())?),
            })
        })
    }

    /// The block that `layer` names, if taps and steering reach it.
    pub fn hookable_layer(&self, layer: i32) -> Result<usize, EngineError> {
        self.blocks.hookable_layer(&self.model, layer)
    }

    /// Refuses what no job could be sampled with.
    pub fn check_sampling(
        &self,
        sampling: &Sampling,
        grammar: Option<&Grammar>,
    ) -> Result<(), EngineError> {
        sampler::Sampler::new(&self.model, sampling, grammar, &[], 1).map(drop)
    }

    /// Queues a job. With no `interrupt` nobody waits for it yet: it runs in idle time only,
    /// until [`JobHandle::promote`].
    pub fn submit(
        &self,
        request: Request,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, EngineError> {
        self.submit_with_hints(request, Hints::default(), interrupt)
    }

    pub(crate) fn submit_with_hints(
        &self,
        request: Request,
        hints: Hints,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, EngineError> {
        self.model.health.check()?;
        let generates = matches!(request.goal, Goal::Generate(_));
        let limit = self.context_size - usize::from(generates);
        let tokens = request.prompt.tokens.len();
        if tokens > limit {
            return Err(EngineError::TooLong { tokens, limit });
        }
        if tokens == 0 {
            return Err(EngineError::Unsupported("the prompt has no tokens".into()));
        }
        if generates && request.prompt.tokens[tokens - 1] < 0 {
            return Err(EngineError::Unsupported(
                "the prompt ends in an image or a clip, after which the model cannot go on; put \
                 text after it, or use a chat template that does"
                    .into(),
            ));
        }
        let (job, handle) = job::create(request, hints, interrupt, &self.model, &self.inbox)?;
        self.inbox.send(Message::Job(Box::new(job)));
        if interrupt.is_some() {
            handle.preempt_background();
        }
        Ok(handle)
    }

    /// Offers a cache from [`Goal::Export`] to the owner's next job.
    pub fn import(&self, owner: Owner, keys: Vec<u64>, state: Vec<u8>) {
        self.inbox.send(Message::Import { owner, keys, state });
    }

    /// Lets the owner's cache go whenever its room is needed.
    pub fn release(&self, owner: Owner) {
        self.inbox.send(Message::Release(owner));
    }
}

impl Drop for Generator {
    fn drop(&mut self) {
        self.inbox.send(Message::Stop);
        self.inbox.hurry();
        // The thread of a lost model never returns.
        if let (Some(thread), Ok(())) = (self.thread.take(), self.model.health.check()) {
            let _ = thread.join();
        }
    }
}
