//! What a grammar needs to know about a model's tokens.

use engine::Token;
use grammar::{GrammarError, Piece, Vocabulary};

use crate::{guarded, sys};

/// Where a token's text lies in `TokenTexts::texts`. Both are 0 until it has been fetched.
type Span = [u32; 2];
const END_OF_GENERATION: Span = [u32::MAX; 2];

/// Fetches each token's text when it is first needed: most turns need only a few.
pub struct TokenTexts {
    vocab: *const sys::llama_vocab,
    spans: Vec<Span>,
    texts: Vec<u8>,
}

// SAFETY: llama.cpp never changes a vocabulary after loading it.
unsafe impl Send for TokenTexts {}

impl TokenTexts {
    /// # Safety
    /// `vocab` must outlive the value.
    pub unsafe fn new(vocab: *const sys::llama_vocab) -> Self {
        // SAFETY: the caller vouches for `vocab`.
        let size = unsafe { sys::llama_vocab_n_tokens(vocab) };
        Self {
            vocab,
            spans: vec![[0; 2]; size.try_into().unwrap_or(0)],
            texts: vec![0],
        }
    }

    fn fetch(&mut self, token: Token) -> Result<Span, GrammarError> {
        // SAFETY: `vocab` is alive, and the token is in range.
        if unsafe { sys::llama_vocab_is_eog(self.vocab, token) } {
            return Ok(END_OF_GENERATION);
        }
        let start = self.texts.len();
        let mut room = 32;
        loop {
            self.texts.resize(start + room as usize, 0);
            let buffer = self.texts[start..].as_mut_ptr().cast();
            // SAFETY: the buffer has `room` bytes.
            let length: i32 = unsafe {
                guarded!(sys::llama_token_to_piece(
                    self.vocab, token, buffer, room, 0, true
                ))
            }?;
            match usize::try_from(length) {
                Ok(length) => {
                    self.texts.truncate(start + length);
                    return Ok([start as u32, self.texts.len() as u32]);
                }
                Err(_) => room = length.saturating_neg(),
            }
        }
    }
}

impl Vocabulary for TokenTexts {
    fn size(&self) -> usize {
        self.spans.len()
    }

    fn piece(&mut self, token: Token) -> Result<Piece<'_>, GrammarError> {
        let index = usize::try_from(token).unwrap_or(usize::MAX);
        if *self.spans.get(index).ok_or(GrammarError::Rejected(token))? == [0; 2] {
            self.spans[index] = self.fetch(token)?;
        }
        Ok(match self.spans[index] {
            END_OF_GENERATION => Piece::EndOfGeneration,
            [start, end] => Piece::Text(&self.texts[start as usize..end as usize]),
        })
    }

    fn token(&self, text: &str) -> Option<Token> {
        let mut token = 0;
        let (start, length) = (text.as_ptr().cast(), i32::try_from(text.len()).ok()?);
        let output = &raw mut token;
        // SAFETY: the text has `length` bytes, and there is room for one token.
        let count: Result<i32, _> = unsafe {
            guarded!(sys::llama_tokenize(
                self.vocab, start, length, output, 1, false, true
            ))
        };
        (count.ok()? == 1).then_some(token)
    }
}
