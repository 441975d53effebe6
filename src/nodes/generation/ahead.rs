//! Work done before a turn is asked for. None of it is emitted or remembered.

use super::GenerationNode;
use super::plan::{Plan, common_length};
use crate::chat::History;
use crate::engine::generator::{Goal, JobHandle, Prompt, Request};
use crate::nodes::NodeError;

#[derive(Default)]
pub enum Ahead {
    /// The conversation changed, and nothing was started since.
    #[default]
    Due,
    /// Dropping the handle stops the prefill.
    Prefilling { _job: Option<JobHandle> },
    /// The turn that the user's words so far would give.
    Guessing(Box<Guess>),
}

pub struct Guess {
    words: String,
    pub plan: Plan,
    pub job: JobHandle,
}

impl GenerationNode {
    /// Prefills all of the next prompt that is known: system prompt, tools and history.
    pub(super) fn prefill_history(&mut self) {
        if !matches!(self.ahead, Ahead::Due) {
            return;
        }
        let history = &self.conversation.history;
        // What follows a call depends on its result.
        let prompt = history
            .pending_calls()
            .is_empty()
            .then(|| self.prompt_before_words(history.clone()));
        let job = prompt.and_then(Result::ok).and_then(|prompt| {
            let request = self.request(prompt, Goal::Prefill);
            self.generator.submit(request, None).ok()
        });
        self.ahead = Ahead::Prefilling { _job: job };
    }

    pub(super) fn guess(&mut self, words: &str) -> Result<(), NodeError> {
        if words.trim().is_empty()
            || matches!(&self.ahead, Ahead::Guessing(guess) if guess.words == words)
        {
            return Ok(());
        }
        self.ahead = Ahead::Due;
        self.attachments.keep_only(&self.conversation.history);
        // Whatever is wrong with these words is reported if they become final.
        let guess = self
            .plan_user_turn(words.into(), self.rules.clone())
            .and_then(|plan| {
                let job = self.submit(&plan, None)?;
                let words = words.to_owned();
                Ok(Box::new(Guess { words, plan, job }))
            });
        if let Ok(guess) = guess {
            self.ahead = Ahead::Guessing(guess);
        }
        Ok(())
    }

    /// Ends the work ahead, and gives the guess if it was for these words.
    pub(super) fn take_guess(&mut self, words: Option<&str>) -> Option<Box<Guess>> {
        match std::mem::take(&mut self.ahead) {
            Ahead::Guessing(guess) if Some(guess.words.as_str()) == words => Some(guess),
            _ => None,
        }
    }

    /// A job of the conversation.
    pub(super) fn request(&mut self, prompt: Prompt, goal: Goal) -> Request {
        if self.opening.is_none() {
            self.opening = self
                .prompt_before_words(History::default())
                .ok()
                .map(|it| it.tokens);
        }
        Request {
            owner: self.owner,
            shared_prefix: common_length(
                self.opening.as_deref().unwrap_or_default(),
                &prompt.tokens,
            ),
            prompt,
            steering: self.steering.clone(),
            goal,
        }
    }
}
