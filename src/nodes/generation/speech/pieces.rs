//! Adds up the text of a recogniser that sends only its new words.

use super::words::join_words;
use crate::nodes::NodeError;

/// Hours of speech.
const MAX_UTTERANCE_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Pieces {
    /// As they came, and with spaces between them.
    verbatim: String,
    spaced: String,
    /// Whether this recogniser writes the spaces between its pieces, which may then split words.
    sends_spaces: bool,
}

impl Pieces {
    pub fn clear(&mut self) {
        self.verbatim.clear();
        self.spaced.clear();
    }

    /// Gives all the text so far.
    pub fn add(&mut self, piece: &str) -> Result<&str, NodeError> {
        let bytes = self.verbatim.len() + piece.len();
        if bytes > MAX_UTTERANCE_BYTES {
            self.clear();
            return Err(NodeError::too_large(
                "utterance",
                bytes,
                MAX_UTTERANCE_BYTES,
            ));
        }
        self.sends_spaces |= piece.trim() != piece && !piece.trim().is_empty();
        self.verbatim.push_str(piece);
        join_words(&mut self.spaced, piece);
        Ok(if self.sends_spaces {
            &self.verbatim
        } else {
            &self.spaced
        })
    }
}
