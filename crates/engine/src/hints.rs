//! What a node knows about a job that saves time without changing its result.

use grammar::Token;

use crate::Prompt;

/// A reply that may never be wanted gets this many tokens, and more if its first clause needs them.
const MIN_BACKGROUND_TOKENS: usize = 12;
const MAX_BACKGROUND_TOKENS: usize = 128;

/// Is given each token of a reply, and says whether speech could start.
pub type ClauseDetector = Box<dyn FnMut(Token) -> bool + Send>;

/// Why a length is worth a checkpoint.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Landmark {
    SharedPrefix,
    /// Where the next user turn starts.
    Turn,
    /// Where the words end that two partials in a row agree on.
    Settled,
    /// Where the user's words end.
    Words,
}

#[derive(Default)]
pub struct Hints {
    /// The length of the start that other conversations are likely to share.
    pub shared_prefix: usize,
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
    pub(crate) fn landmarks(
        &self,
        prompt: &Prompt,
        generates: bool,
        end_tokens: &[Token],
    ) -> Vec<(usize, Landmark)> {
        let mut landmarks = vec![(self.shared_prefix, Landmark::SharedPrefix)];
        landmarks.extend(self.turn_starts.iter().map(|&at| (at, Landmark::Turn)));
        if !generates {
            landmarks.push((prompt.len(), Landmark::Turn));
            return landmarks;
        }
        // More words, or a template that rewrites its generation prompt, change only what follows
        // the last end token.
        let is_end = |&at: &usize| {
            prompt.cells()[at]
                .token()
                .is_some_and(|it| end_tokens.contains(&it))
        };
        let last_end = || (self.shared_prefix + 1..prompt.len()).rfind(is_end);
        let words_end = self.words_end.or_else(last_end).unwrap_or(usize::MAX);
        landmarks.push((words_end.min(prompt.len() - 1), Landmark::Words));
        let settled = self.settled.filter(|&at| at < words_end);
        landmarks.extend(settled.map(|at| (at, Landmark::Settled)));
        landmarks
    }
}

/// Decides how much of a reply to generate before anybody waits for it.
pub(crate) struct Lookahead {
    /// `None` once there is a first clause.
    detector: Option<ClauseDetector>,
}

impl Lookahead {
    pub fn new(detector: Option<ClauseDetector>) -> Self {
        Self { detector }
    }

    /// `token` is the `count`th of the reply.
    pub fn has_enough_after(&mut self, token: Token, count: usize) -> bool {
        self.detector.take_if(|has_clause| has_clause(token));
        count >= MAX_BACKGROUND_TOKENS
            || (count >= MIN_BACKGROUND_TOKENS && self.detector.is_none())
    }
}
