//! What a conversation asks of the engine, and what it gets back.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use grammar::Token;

use crate::{
    AdapterScales, Drafting, Hints, Logprobs, Prompt, Sampler, Scoring, Steering, TapPlan,
};

/// Whose cache a slot holds. The engine keeps a cache for as long as its owner lives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Owner(u64);

impl Owner {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

#[non_exhaustive]
pub struct JobRequest {
    pub owner: Owner,
    pub prompt: Prompt,
    pub goal: Goal,
    pub steering: Option<Arc<Steering>>,
    pub hints: Hints,
    /// [`crate::JobHandle::score`] gives the result.
    pub scoring: Option<Scoring>,
    /// `None` for those that the engine was loaded with.
    pub adapters: Option<AdapterScales>,
    /// Asks for [`JobEvent::Logprobs`], with so many of the likeliest tokens.
    pub top_logprobs: Option<usize>,
}

impl JobRequest {
    pub fn new(owner: Owner, prompt: Prompt, goal: Goal) -> Self {
        Self {
            owner,
            prompt,
            goal,
            steering: None,
            hints: Hints::default(),
            scoring: None,
            adapters: None,
            top_logprobs: None,
        }
    }

    pub fn with_scoring(self, scoring: Option<Scoring>) -> Self {
        Self { scoring, ..self }
    }
}

pub enum Goal {
    /// Have the prompt in the cache.
    Prefill,
    /// Prefill, and send [`JobEvent::Exported`].
    Export,
    Generate(Generation),
}

pub struct Generation {
    pub sampler: Box<dyn Sampler>,
    pub max_tokens: usize,
    pub taps: Option<TapPlan>,
    pub drafting: Drafting,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finish {
    Stop,
    Length,
}

#[non_exhaustive]
pub enum JobEvent {
    Token(Token),
    /// Those of the token that follows.
    Logprobs(Logprobs),
    /// The state of the `index`th token of the reply; 0 is the prompt's last.
    Tap {
        block: usize,
        index: usize,
        values: Vec<f32>,
    },
    Exported {
        keys: Vec<u64>,
        state: Vec<u8>,
    },
    Finished(Finish),
}
