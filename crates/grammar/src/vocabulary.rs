//! What a grammar needs to know about a model's tokens.

use crate::{GrammarError, Token};

pub enum Piece<'a> {
    EndOfGeneration,
    Text(&'a [u8]),
}

pub trait Vocabulary {
    fn size(&self) -> usize;

    /// [`GrammarError::Rejected`] for a token that does not exist.
    fn piece(&mut self, token: Token) -> Result<Piece<'_>, GrammarError>;

    /// The one token that spells `text`.
    fn token(&self, text: &str) -> Option<Token>;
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

    fn piece(&mut self, token: Token) -> Result<Piece<'_>, GrammarError> {
        static BYTES: std::sync::LazyLock<Vec<u8>> =
            std::sync::LazyLock::new(|| (0..=255).collect());
        match token {
            0..Self::END => Ok(Piece::Text(&BYTES[token as usize..][..1])),
            Self::END => Ok(Piece::EndOfGeneration),
            _ => Err(GrammarError::Rejected(token)),
        }
    }

    fn token(&self, text: &str) -> Option<Token> {
        match *text.as_bytes() {
            [byte] => Some(byte.into()),
            _ => None,
        }
    }
}
