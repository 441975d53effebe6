//! Hands a conversation's prompts to the engine.

use std::sync::Arc;

use engine::{
    Drafting, Generation, Goal, Hints, Interrupt, JobHandle, Owner, Prompt, Request, TapPlan,
};
use llama::Generator;

use super::plan::Plan;
use super::planner::Planner;
use super::rules::Rules;
use super::session::Session;
use crate::nodes::NodeError;

/// The tokens before the first user turn, and what they depend on.
struct Opening {
    system_prompt: String,
    rules: Arc<Rules>,
    prompt: Prompt,
}

pub struct Submitter {
    pub generator: Arc<Generator>,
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
    pub fn new(generator: Arc<Generator>, taps: Option<TapPlan>, drafting: Drafting) -> Self {
        Self {
            generator,
            taps,
            drafting,
            owner: Owner::unique(),
            stateless_owner: Owner::unique(),
            opening: None,
            last_stateless: Prompt::default(),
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
        let grammar = plan.rules.grammar(plan.framing, plan.tail())?;
        let max_tokens = (params.max_tokens as usize).min(planner.context_size);
        let sampling = params.sampling.seeded(seed);
        let goal = Goal::Generate(Generation {
            sampler: (self.generator).sampler(
                &sampling,
                grammar.as_ref(),
                &plan.prompt,
                max_tokens,
            )?,
            max_tokens,
            taps: self.taps.clone(),
            drafting: self.drafting,
        });
        let mut request = self.request(session, planner, plan.prompt.clone(), goal, hints);
        if plan.history.is_none() {
            let tokens = plan.prompt.cells().iter().map_while(|cell| cell.token());
            let previous =
                std::mem::replace(&mut self.last_stateless, tokens.collect::<Vec<_>>().into());
            let repeated = previous
                .common_tokens(&plan.prompt)
                .min(plan.prompt.len().saturating_sub(1));
            request.hints.shared_prefix = request.hints.shared_prefix.max(repeated);
            if !session.is_empty() {
                request.owner = self.stateless_owner;
            }
        }
        Ok(self.generator.queue.submit(request, interrupt)?)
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
        let request = self.request(session, planner, prompt, goal, hints);
        Ok(self.generator.queue.submit(request, interrupt)?)
    }

    pub fn import(&self, keys: Vec<u64>, state: Vec<u8>) {
        self.generator.queue.import(self.owner, keys, state);
    }

    fn request(
        &mut self,
        session: &Session,
        planner: &Planner,
        prompt: Prompt,
        goal: Goal,
        hints: Hints,
    ) -> Request {
        let (system_prompt, rules) = (&session.conversation().system_prompt, session.rules());
        (self.opening).take_if(|old| {
            old.system_prompt != *system_prompt
                || !(Arc::ptr_eq(&old.rules, rules) || old.rules.is_same_as(rules))
        });
        let opening = self.opening.get_or_insert_with(|| Opening {
            system_prompt: system_prompt.clone(),
            rules: rules.clone(),
            prompt: planner.opening(session).unwrap_or_default(),
        });
        Request {
            owner: self.owner,
            hints: Hints {
                shared_prefix: opening.prompt.common_tokens(&prompt),
                ..hints
            },
            prompt,
            steering: session.steering(),
            goal,
        }
    }
}

impl Drop for Submitter {
    fn drop(&mut self) {
        self.generator.queue.release(self.owner);
        self.generator.queue.release(self.stateless_owner);
    }
}
