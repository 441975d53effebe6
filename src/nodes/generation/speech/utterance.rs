//! The words of one user's turn.

use super::words::same_words;

#[derive(Debug, Clone)]
pub struct Utterance {
    pub text: String,
    /// The text of the last user message, if that was the start of this utterance and gives way to it.
    pub replaces: Option<String>,
    /// Whether a reply to other punctuation or spelling of these words will do.
    pub(super) matches_by_words: bool,
}

impl Utterance {
    /// Whether a reply that was drafted for `guessed` answers this.
    pub fn is_served_by(&self, guessed: &Self) -> bool {
        self.replaces.is_some() == guessed.replaces.is_some()
            && (self.text == guessed.text
                || self.matches_by_words && same_words(&self.text, &guessed.text))
    }
}
