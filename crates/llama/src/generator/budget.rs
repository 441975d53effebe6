//! Closes a reply's reasoning after so many tokens.

use std::collections::VecDeque;
use std::sync::Arc;

use engine::{EngineError, Sampler, Token};

use crate::model::Model;

/// More than any tag takes.
const TAIL_BYTES: usize = 128;

pub struct ReasoningBudget {
    /// For all of the reply's blocks together.
    pub tokens: usize,
    /// The texts that open and close a block.
    pub tags: Vec<(String, String)>,
    /// What closes the block that the prompt has opened, if it has.
    pub open_until: Option<String>,
}

pub struct Budgeted {
    inner: Box<dyn Sampler>,
    model: Arc<Model>,
    /// What is left of it.
    budget: ReasoningBudget,
    /// The end of the reply.
    tail: Vec<u8>,
    /// What is still to be written of a closing tag.
    forced: VecDeque<Token>,
}

impl Budgeted {
    pub fn new(inner: Box<dyn Sampler>, model: Arc<Model>, budget: ReasoningBudget) -> Self {
        Self {
            inner,
            model,
            budget,
            tail: Vec::new(),
            forced: VecDeque::new(),
        }
    }

    fn follow(&mut self, token: Token) -> Result<(), EngineError> {
        let ReasoningBudget {
            tokens,
            tags,
            open_until,
        } = &mut self.budget;
        *tokens = tokens.saturating_sub(open_until.is_some().into());
        for &byte in self.model.vocab.piece(token)?.iter() {
            self.tail.push(byte);
            let is_written = |tag: &String| self.tail.ends_with(tag.as_bytes());
            *open_until = match open_until.take() {
                Some(close) => Some(close).filter(|close| !is_written(close)),
                None => (tags.iter().find(|(open, _)| is_written(open))).map(|it| it.1.clone()),
            };
        }
        self.tail
            .drain(..self.tail.len().saturating_sub(TAIL_BYTES));
        Ok(())
    }

    /// Whether the reply ends inside a character, or in the start of a closing tag of its own.
    fn is_midway(&self, close: &str) -> bool {
        let last = self.tail.utf8_chunks().last();
        let is_cut = |it: &[u8]| str::from_utf8(it).is_err_and(|error| error.error_len().is_none());
        last.is_some_and(|it| is_cut(it.invalid()))
            || (2..close.len()).any(|end| self.tail.ends_with(&close.as_bytes()[..end]))
    }
}

impl Sampler for Budgeted {
    fn sample(&mut self, logits: &[f32]) -> Result<Option<Token>, EngineError> {
        if let Some(close) = &self.budget.open_until
            && self.budget.tokens == 0
            && self.forced.is_empty()
            && !self.is_midway(close)
        {
            self.forced = self.model.vocab.tokenize_after_text(close, true)?.into();
        }
        // The grammar and the penalties must see a forced token as they do any other.
        let token = match self.forced.pop_front() {
            Some(forced) => {
                let mut only = vec![f32::NEG_INFINITY; logits.len()];
                only[forced as usize] = 0.0;
                self.inner.sample(&only)?
            }
            None => self.inner.sample(logits)?,
        };
        token.map(|token| self.follow(token)).transpose()?;
        Ok(token)
    }

    fn forced_tokens(&self) -> Vec<Token> {
        if self.forced.is_empty() {
            return self.inner.forced_tokens();
        }
        self.forced.clone().into()
    }
}
