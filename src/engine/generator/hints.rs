//! What a node knows about a job that saves time without changing its result.

use super::cache::Landmark;
use crate::engine::native::{Token, Vocab};

/// A reply that may never be wanted gets this many tokens, and more if its first clause needs them.
const MIN_BACKGROUND_TOKENS: usize = 12;
const MAX_BACKGROUND_TOKENS: usize = 128;

/// Is given each token of a reply, and says whether speech could start.
type ClauseDetector = Box<dyn FnMut(Token) -> bool + Send>;

#[derive(Default)]
pub struct Hints {
    /// The lengths of the prompt that hold whatever the user says: before and after the context.
    pub turn_starts: Vec<usize>,
    /// The length that the next partial is likely to share.
    pub settled: Option<usize>,
    /// Where the user's words end, without a full stop that more words would replace.
    pub words_end: Option<usize>,
    /// The reply to nearly the same prompt, to be tried as a draft.
    pub likely_reply: Vec<Token>,
    pub has_first_clause: Option<ClauseDetector>,
}

impl Hints {
    /// The lengths that later prompts are likely to come back to. The first for a length counts.
    pub(super) fn landmarks(
        &self,
        tokens: &[Token],
        shared_prefix: usize,
        generates: bool,
        vocab: &Vocab,
    ) -> Vec<(usize, Landmark)> {
        let mut landmarks = vec![(shared_prefix, Landmark::SharedPrefix)];
        landmarks.extend(self.turn_starts.iter().map(|&at| (at, Landmark::Turn)));
        if !generates {
            landmarks.push((tokens.len(), Landmark::Turn));
            return landmarks;
        }
        // More words, or a template that rewrites its generation prompt, change only what follows
        // the last end token.
        let is_end = |&at: &usize| tokens[at] >= 0 && vocab.ends_generation(tokens[at]);
        let last_end = || (shared_prefix + 1..tokens.len()).rfind(is_end);
        let words_end = self.words_end.or_else(last_end).unwrap_or(usize::MAX);
        landmarks.push((words_end.min(tokens.len() - 1), Landmark::Words));
        let settled = self.settled.filter(|&at| at < words_end);
        landmarks.extend(settled.map(|at| (at, Landmark::Settled)));
        landmarks
    }
}

/// Decides how much of a reply to generate before anybody waits for it.
pub(super) struct Lookahead {
    tokens: usize,
    /// `None` once there is a first clause.
    detector: Option<ClauseDetector>,
}

impl Lookahead {
    pub fn new(detector: Option<ClauseDetector>) -> Self {
        Self {
            tokens: 0,
            detector,
        }
    }

    pub fn has_enough_after(&mut self, token: Token) -> bool {
        self.tokens += 1;
        self.detector.take_if(|has_clause| has_clause(token));
        self.tokens >= MAX_BACKGROUND_TOKENS
            || (self.tokens >= MIN_BACKGROUND_TOKENS && self.detector.is_none())
    }
}
