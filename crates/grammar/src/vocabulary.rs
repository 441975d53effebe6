//! What a grammar needs to know about a model's tokens.

use crate::{GrammarError, Token};

pub struct Piece {
    /// A control token gives its spelling.
    pub text: Vec<u8>,
    pub ends_generation: bool,
}

pub trait Vocabulary {
    fn size(&self) -> usize;

    fn piece(&self, token: Token) -> Result<Piece, GrammarError>;
}

/// Token `n` is byte `n`, and [`Self::END`] ends a reply. It checks text against a grammar.
pub struct ByteVocabulary;

impl ByteVocabulary {
    pub const END: Token = 256;
}

impl Vocabulary for ByteVocabulary {
    fn size(&self) -> usize {
        Self::END as usize + 1
    }

    fn piece(&self, token: Token) -> Result<Piece, GrammarError> {
        Ok(Piece {
            text: u8::try_from(token).into_iter().collect(),
            ends_generation: token == Self::END,
        })
    }
}
