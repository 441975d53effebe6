//! Hands a conversation's prompts to the engine.

use std::sync::Arc;

use super::planner::{Plan, Planner, common_length};
use super::rules::Rules;
use super::session::Session;
use crate::engine::Interrupt;
use crate::engine::generator::{
    Drafting, Generation, Generator, Goal, Hints, JobHandle, Owner, Prompt, Request, TapPlan,
};
use crate::engine::native::Token;
use crate::nodes::NodeError;

/// The tokens before the first user turn, and what they depend on.
struct Opening {
    system_prompt: String,
    rules: Arc<Rules>,
    tokens: Vec<Token>,
}

pub struct Submitter {
    pub generator: Arc<Generator>,
    taps: Option<TapPlan>,
    drafting: Drafting,
    owner: Owner,
    /// Keeps stateless requests from evicting the conversation's cache.
    stateless_owner: Owner,
    opening: Option<Opening>,
    last_stateless: Vec<Token>,
}

impl Submitter {
    pub fn new(generator: Arc<Generator>, taps: Option<TapPlan>, drafting: Drafting) -> Self {
        Self {
            generator,
            taps,
            drafting,
            owner: Owner::unique(),
            stateless_owner: Owner::unique(),
            opening: None,
            last_stateless: Vec::new(),
        }
    }

    /// `seed` is used if the params ask for a new one. With no `interrupt`, it is work ahead.
    pub fn generate(
        &mut self,
        session: &Session,
        planner: &Planner,
        plan: &Plan,
        hints: Hints,
        seed: u64,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, NodeError> {
        let params = &plan.rules.params;
        let generation = Generation {
            sampling: params.sampling.seeded(seed),
            grammar: plan.rules.grammar(plan.framing, plan.tail())?,
            max_tokens: (params.max_tokens as usize).min(self.generator.context_size),
            taps: self.taps.clone(),
            drafting: self.drafting,
        };
        let goal = Goal::Generate(Box::new(generation));
        let mut request = self.request(session, planner, plan.prompt.clone(), goal);
        if plan.history.is_none() {
            let tokens = &plan.prompt.tokens;
            let previous = std::mem::replace(&mut self.last_stateless, tokens.clone());
            let repeated = common_length(&previous, tokens).min(tokens.len().saturating_sub(1));
            request.shared_prefix = request.shared_prefix.max(repeated);
            if !session.history().messages().is_empty() {
                request.owner = self.stateless_owner;
            }
        }
        Ok(self
            .generator
            .submit_with_hints(request, hints, interrupt)?)
    }

    pub fn prefill(
        &mut self,
        session: &Session,
        planner: &Planner,
        prompt: Prompt,
        goal: Goal,
        hints: Hints,
        interrupt: Option<&Interrupt>,
    ) -> Result<JobHandle, NodeError> {
        let request = self.request(session, planner, prompt, goal);
        Ok(self
            .generator
            .submit_with_hints(request, hints, interrupt)?)
    }

    pub fn import(&self, keys: Vec<u64>, state: Vec<u8>) {
        self.generator.import(self.owner, keys, state);
    }

    fn request(
        &mut self,
        session: &Session,
        planner: &Planner,
        prompt: Prompt,
        goal: Goal,
    ) -> Request {
        let (system_prompt, rules) = (&session.conversation().system_prompt, session.rules());
        (self.opening)
            .take_if(|old| old.system_prompt != *system_prompt || !Arc::ptr_eq(&old.rules, rules));
        let opening = self.opening.get_or_insert_with(|| Opening {
            system_prompt: system_prompt.clone(),
            rules: rules.clone(),
            tokens: planner.opening(session).unwrap_or_default(),
        });
        Request {
            owner: self.owner,
            shared_prefix: common_length(&opening.tokens, &prompt.tokens),
            prompt,
            steering: session.steering(),
            goal,
        }
    }
}

impl Drop for Submitter {
    fn drop(&mut self) {
        self.generator.release(self.owner);
        self.generator.release(self.stateless_owner);
    }
}
