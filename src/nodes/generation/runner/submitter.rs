//! Hands a conversation's prompts to the engine.

use std::sync::Arc;

use engine::{
    Drafting, Generation, Goal, Hints, Interrupt, JobHandle, JobRequest, Owner, Prompt, TapPlan,
};
use llama::Generator;

use crate::nodes::NodeError;
use crate::nodes::generation::history::Session;
use crate::nodes::generation::prompt::{Framing, PromptBuilder, Rules, TurnPrompt};

/// The tokens before the first user turn, and what they depend on.
struct Opening {
    system_prompt: String,
    rules: Arc<Rules>,
    prompt: Prompt,
}

pub struct Submitter {
    builder: PromptBuilder,
    generator: Arc<Generator>,
    taps: Option<TapPlan>,
    drafting: Drafting,
    owner: Owner,
    /// Keeps stateless requests from evicting the conversation's cache.
    stateless_owner: Owner,
    opening: Option<Opening>,
    /// Its text up to the first image or clip.
    last_stateless: Prompt,
}

impl Submitter {
    pub fn new(
        builder: PromptBuilder,
        generator: Arc<Generator>,
        taps: Option<TapPlan>,
        drafting: Drafting,
    ) -> Self {
        Self {
            builder,
            generator,
            taps,
            drafting,
            owner: Owner::unique(),
            stateless_owner: Owner::unique(),
            opening: None,
            last_stateless: Prompt::default(),
        }
    }

    pub fn builder(&self) -> &PromptBuilder {
        &self.builder
    }

    pub fn slots(&self) -> usize {
        self.generator.queue.info().slots
    }

    pub fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        Ok(self.generator.hookable_layer(layer)?)
    }

    /// Refuses rules that no turn could be sampled under.
    pub fn check(&self, rules: &Rules) -> Result<(), NodeError> {
        let grammar = rules.grammar(Framing::Chat, "")?;
        Ok(self
            .generator
            .check_sampling(&rules.params.sampling, grammar.as_ref())?)
    }

    /// `seed` is used if the params ask for a new one.
    pub fn generation(
        &mut self,
        session: &Session,
        turn: &TurnPrompt,
        hints: Hints,
        seed: u64,
    ) -> Result<JobRequest, NodeError> {
        let params = &turn.rules.params;
        let grammar = turn.rules.grammar(turn.framing, turn.tail())?;
        let max_tokens = (params.max_tokens as usize).min(self.generator.queue.info().context_size);
        let sampling = params.sampling.seeded(seed);
        let mut sampler =
            (self.generator).sampler(&sampling, grammar.as_ref(), &turn.cells, max_tokens)?;
        if let Some(budget) = turn.rules.reasoning_budget(turn.tail(), &turn.continued) {
            sampler = self.generator.within(budget, sampler);
        }
        let goal = Goal::Generate(Generation {
            sampler,
            max_tokens,
            taps: self.taps.clone(),
            drafting: self.drafting,
        });
        let mut request = self.request(session, turn.cells.clone(), goal, hints);
        request.adapters = turn.rules.adapters.scales.clone();
        request.top_logprobs = params.top_logprobs();
        if turn.history.is_none() {
            let tokens = turn.cells.cells().iter().map_while(|cell| cell.token());
            let previous =
                std::mem::replace(&mut self.last_stateless, tokens.collect::<Vec<_>>().into());
            let repeated = previous
                .common_tokens(&turn.cells)
                .min(turn.cells.len().saturating_sub(1));
            request.hints.shared_prefix = request.hints.shared_prefix.max(repeated);
            if !session.is_empty() {
                request.owner = self.stateless_owner;
            }
        }
        Ok(request)
    }

    /// With no `interrupt`, it is work ahead.
    pub fn submit(
        &self,
        request: JobRequest,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, NodeError> {
        Ok(self.generator.queue.enqueue(request, interrupt)?)
    }

    pub fn import(&self, keys: Vec<u64>, state: Vec<u8>) {
        self.generator.queue.import(self.owner, keys, state);
    }

    pub fn request(
        &mut self,
        session: &Session,
        prompt: Prompt,
        goal: Goal,
        hints: Hints,
    ) -> JobRequest {
        let (system_prompt, rules) = (&session.conversation().system_prompt, session.rules());
        (self.opening).take_if(|old| {
            old.system_prompt != *system_prompt
                || !(Arc::ptr_eq(&old.rules, rules) || old.rules.is_same_as(rules))
        });
        let opening = self.opening.get_or_insert_with(|| Opening {
            system_prompt: system_prompt.clone(),
            rules: rules.clone(),
            prompt: self.builder.opening(session).unwrap_or_default(),
        });
        let shared_prefix = opening.prompt.common_tokens(&prompt);
        let mut request = JobRequest::new(self.owner, prompt, goal);
        request.hints = Hints {
            shared_prefix,
            ..hints
        };
        request.steering = session.steering();
        request.adapters = rules.adapters.scales.clone();
        request
    }
}

impl Drop for Submitter {
    fn drop(&mut self) {
        self.generator.queue.release(self.owner);
        self.generator.queue.release(self.stateless_owner);
    }
}
