//! One stretch of the user's speech, for which one final is expected.

use std::time::Duration;

use serde_json::Value;

use super::overlap::Verdict;
use crate::nodes::generation::speech::words::{after_words, overlap, revises, words_of};

/// Speech this short that the detector did not flag is a breath, or the tail of the last word.
const FAINT: Duration = Duration::from_millis(200);
/// A sound this short may be a cough, for which some recognisers send nothing.
const BRIEF: Duration = Duration::from_millis(500);
const ECHO_DELAY: Duration = Duration::from_millis(400);
const SHORTEST_WORD: Duration = Duration::from_millis(120);
const SLOW_RECOGNISER: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum State {
    #[default]
    Open,
    /// The detector has found its end.
    Ended,
    Final,
}

#[derive(Debug, Clone, Default)]
pub struct Segment {
    pub state: State,
    /// The last transcript, whole.
    pub text: String,
    pub id: Option<Value>,
    /// How many of its first words are not new, and how many were answered as a partial.
    pub spent: usize,
    pub answered: usize,
    pub verdict: Verdict,
    pub is_flagged: bool,
    /// Its text may be that of several, so that a repeat may start inside it.
    pub is_compound: bool,
    pub began: Duration,
    /// The silence before it.
    pub gap: Duration,
    pub last_voice: Duration,
    pub voiced: Duration,
    /// The voice since a transcript last changed.
    pub unexplained: Duration,
    /// Whether the agent was speaking at its first voice, and at its last.
    pub began_over_agent: bool,
    pub ended_over_agent: bool,
    /// The voice since the agent finished.
    pub overhang: Duration,
}

impl Segment {
    pub fn new(now: Duration, is_over_agent: bool) -> Self {
        Self {
            began: now,
            last_voice: now,
            began_over_agent: is_over_agent,
            ended_over_agent: is_over_agent,
            ..Self::default()
        }
    }

    pub fn new_words(&self) -> &str {
        after_words(&self.text, self.spent)
    }

    pub fn is_final(&self) -> bool {
        self.state == State::Final
    }

    /// Whether it may be an echo or a back-channel. An answer may start on the agent's last word.
    pub fn is_overlap(&self) -> bool {
        self.began_over_agent && (self.overhang <= ECHO_DELAY || self.overhang * 2 <= self.voiced)
    }

    pub fn is_overdue(&self, now: Duration, patience: Duration) -> bool {
        now >= self.last_voice + patience
    }

    pub fn is_faint(&self) -> bool {
        !self.is_flagged && self.voiced <= FAINT && self.text.is_empty()
    }

    /// Whether `text` is another attempt at the speech of its last transcript.
    pub fn is_revised_by(&self, text: &str) -> bool {
        let (old, new) = (words_of(&self.text), words_of(text));
        let shared = || {
            old.iter()
                .take(32)
                .filter(|word| new.contains(word))
                .count()
        };
        let starts_inside = overlap(&old, &new).is_some_and(|count| count < old.len());
        !(old.is_empty() || new.is_empty() || starts_inside)
            && (revises(&self.text, text)
                || old.starts_with(&new)
                || shared() * 2 > old.len().min(32))
    }

    /// Whether `text` is more likely that of later speech.
    pub fn is_passed_by(&self, text: &str, now: Duration) -> bool {
        let words = words_of(text).len() as u32;
        if words == 0 {
            return false;
        }
        let is_too_short = SHORTEST_WORD * words.saturating_sub(1) > self.voiced;
        let is_cough =
            self.voiced < BRIEF && (is_too_short || now > self.last_voice + SLOW_RECOGNISER);
        !self.text.is_empty() || is_cough
    }

    /// Takes in the next one, of which the recogniser makes no utterance of its own.
    pub fn absorb(&mut self, next: &Self) {
        (self.state, self.last_voice) = (next.state, next.last_voice);
        self.voiced += next.voiced;
        self.overhang += next.overhang;
        self.ended_over_agent = next.ended_over_agent;
    }
}
