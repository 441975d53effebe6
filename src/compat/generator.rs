//! `engine::generator` of release 0.1.

#![deprecated(note = "internal to the plugin; use `nodes` and `Factory`")]

use std::sync::Arc;

use engine::{
    Cell, DraftCost, EngineError, HitRate, Interrupt, JobHandle, Owner, Steering, TapPlan, Token,
};
use llama::{ContextSettings, DrafterRequest, MediaChunk, MediaPart, Model, Sampling};

use super::grammars::GrammarSpec;

#[derive(Debug, Clone, Copy, Default)]
pub struct Drafting {
    pub n_max: usize,
    pub n_min: usize,
    pub p_min: f32,
    pub frugal: bool,
}

impl Drafting {
    fn current(self) -> engine::Drafting {
        let Self {
            n_max,
            n_min,
            p_min,
            frugal: adaptive,
        } = self;
        engine::Drafting {
            n_max,
            n_min,
            p_min,
            adaptive,
        }
    }

    pub fn draft(
        &self,
        tokens: &[Token],
        forced: Vec<Token>,
        most: usize,
        record: &HitRate,
        cost: DraftCost,
    ) -> Vec<Token> {
        let cell = |&token: &Token| {
            if token < 0 {
                Cell::Media
            } else {
                Cell::Token(token)
            }
        };
        let cells: Vec<_> = tokens.iter().map(cell).collect();
        self.current().draft(&cells, forced, most, record, cost)
    }

    pub fn model_draft_length(&self, most: usize, record: &HitRate, cost: DraftCost) -> usize {
        self.current().model_draft_length(most, record, cost)
    }
}

#[derive(Clone, Default)]
pub struct Prompt {
    /// -1 for each cell of an image or of audio.
    pub tokens: Vec<Token>,
    media: Vec<(usize, Arc<MediaChunk>)>,
}

impl From<Vec<Token>> for Prompt {
    fn from(tokens: Vec<Token>) -> Self {
        Self {
            tokens,
            media: Vec::new(),
        }
    }
}

impl Prompt {
    pub fn push(&mut self, part: &MediaPart) {
        match part {
            MediaPart::Tokens(tokens) => self.tokens.extend(tokens),
            MediaPart::Chunk(chunk) => {
                self.media.push((self.tokens.len(), chunk.clone()));
                self.tokens.resize(self.tokens.len() + chunk.cells(), -1);
            }
        }
    }

    fn current(self) -> engine::Prompt {
        let mut prompt = engine::Prompt::default();
        for (start, chunk) in self.media {
            prompt.push_tokens(&self.tokens[prompt.len()..start]);
            prompt.push_media(chunk);
        }
        prompt.push_tokens(&self.tokens[prompt.len()..]);
        prompt
    }
}

pub struct Request {
    pub owner: Owner,
    pub prompt: Prompt,
    pub shared_prefix: usize,
    pub steering: Option<Arc<Steering>>,
    pub goal: Goal,
}

pub enum Goal {
    Prefill,
    Export,
    Generate(Box<Generation>),
}

pub struct Generation {
    pub sampling: Sampling,
    pub grammar: Option<GrammarSpec>,
    pub max_tokens: usize,
    pub taps: Option<TapPlan>,
    pub drafting: Drafting,
}

pub struct Generator {
    pub model: Arc<Model>,
    pub context_size: usize,
    pub slot_count: usize,
    current: Arc<llama::Generator>,
}

impl Generator {
    pub fn shared(
        model: &Arc<Model>,
        settings: &ContextSettings,
        drafter: Option<&DrafterRequest>,
    ) -> Result<Arc<Self>, EngineError> {
        let current = llama::Generator::shared(model, settings, drafter)?;
        llama::shared::get_or_build(&format!("wrapper {:p}", Arc::as_ptr(&current)), || {
            Ok(Self {
                model: model.clone(),
                context_size: current.queue.info().context_size,
                slot_count: current.queue.info().slots,
                current,
            })
        })
    }

    pub fn hookable_layer(&self, layer: i32) -> Result<usize, EngineError> {
        self.current.hookable_layer(layer)
    }

    pub fn check_sampling(
        &self,
        sampling: &Sampling,
        grammar: Option<&GrammarSpec>,
    ) -> Result<(), EngineError> {
        self.current
            .check_sampling(sampling, grammar.map(|spec| &spec.0))
    }

    pub fn submit(
        &self,
        request: Request,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, EngineError> {
        let prompt = request.prompt.current();
        let goal = match request.goal {
            Goal::Prefill => engine::Goal::Prefill,
            Goal::Export => engine::Goal::Export,
            Goal::Generate(old) => {
                let grammar = old.grammar.as_ref().map(|spec| &spec.0);
                engine::Goal::Generate(engine::Generation {
                    sampler: (self.current).sampler(
                        &old.sampling,
                        grammar,
                        &prompt,
                        old.max_tokens,
                    )?,
                    max_tokens: old.max_tokens,
                    taps: old.taps,
                    drafting: old.drafting.current(),
                })
            }
        };
        let request = engine::Request {
            owner: request.owner,
            prompt,
            steering: request.steering,
            goal,
            hints: engine::Hints {
                shared_prefix: request.shared_prefix,
                ..Default::default()
            },
        };
        self.current.queue.submit(request, interrupt)
    }

    pub fn import(&self, owner: Owner, keys: Vec<u64>, state: Vec<u8>) {
        self.current.queue.import(owner, keys, state);
    }

    pub fn release(&self, owner: Owner) {
        self.current.queue.release(owner);
    }
}
