//! A model's tokenizer.

use std::collections::HashMap;
use std::ffi::CStr;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use engine::{EngineError, NativeError, Token};
use grammar::{GrammarError, Piece, Tokens};

use crate::pieces::{is_one_piece, tokenize_in_pieces};
use crate::{guarded, sys};

/// Lives inside its [`crate::Model`].
pub struct Vocab {
    raw: *const sys::llama_vocab,
    control_texts: OnceLock<Vec<String>>,
    marker_texts: OnceLock<Vec<String>>,
    end_tokens: OnceLock<Vec<Token>>,
    for_grammars: OnceLock<Result<Arc<Tokens>, GrammarError>>,
}

fn present(token: Token) -> Option<Token> {
    (token >= 0).then_some(token)
}

impl Vocab {
    /// # Safety
    /// The result must not outlive `model`.
    pub(super) unsafe fn of(model: *const sys::llama_model) -> Self {
        // SAFETY: the caller vouches for the model.
        unsafe { Self::from_raw(sys::llama_model_get_vocab(model)) }
    }

    /// # Safety
    /// The result must not outlive `raw`.
    pub unsafe fn from_raw(raw: *const sys::llama_vocab) -> Self {
        Self {
            raw,
            control_texts: OnceLock::new(),
            marker_texts: OnceLock::new(),
            end_tokens: OnceLock::new(),
            for_grammars: OnceLock::new(),
        }
    }

    pub fn for_grammars(&self) -> Result<Arc<Tokens>, GrammarError> {
        self.for_grammars.get_or_init(|| Tokens::new(self)).clone()
    }

    pub fn as_ptr(&self) -> *const sys::llama_vocab {
        self.raw
    }

    pub(super) fn can_tokenize(&self) -> bool {
        // SAFETY: the vocabulary lives as long as its model.
        (unsafe { sys::llama_vocab_type(self.raw) }) != sys::LLAMA_VOCAB_TYPE_NONE
    }

    pub fn size(&self) -> usize {
        // SAFETY: the vocabulary lives as long as its model.
        unsafe { sys::llama_vocab_n_tokens(self.raw) as usize }
    }

    pub fn check(&self, token: i64) -> Result<Token, EngineError> {
        let size = self.size();
        if (0..size as i64).contains(&token) {
            Ok(token as Token)
        } else {
            Err(EngineError::NoSuchToken { token, size })
        }
    }

    pub fn bos(&self) -> Option<Token> {
        // SAFETY: the vocabulary lives as long as its model.
        present(unsafe { sys::llama_vocab_bos(self.raw) })
    }

    pub fn eos(&self) -> Option<Token> {
        // SAFETY: the vocabulary lives as long as its model.
        present(unsafe { sys::llama_vocab_eos(self.raw) })
    }

    /// Gives a prompt exactly one leading BOS if the model wants one, whatever its template wrote.
    pub fn start_with_bos(&self, tokens: &mut Vec<Token>) {
        if let Some(bos) = self.bos()
            // SAFETY: the vocabulary lives as long as its model.
            && unsafe { sys::llama_vocab_get_add_bos(self.raw) }
            && tokens.first() != Some(&bos)
        {
            tokens.insert(0, bos);
        }
    }

    /// The prefix, suffix and middle tokens of fill-in-the-middle.
    pub fn infill_tokens(&self) -> Option<[Token; 3]> {
        // SAFETY: the vocabulary lives as long as its model.
        let token = |get: unsafe extern "C" fn(_) -> Token| present(unsafe { get(self.raw) });
        Some([
            token(sys::llama_vocab_fim_pre)?,
            token(sys::llama_vocab_fim_suf)?,
            token(sys::llama_vocab_fim_mid)?,
        ])
    }

    pub fn ends_generation(&self, token: Token) -> bool {
        // SAFETY: the vocabulary lives as long as its model.
        unsafe { sys::llama_vocab_is_eog(self.raw, token) }
    }

    pub fn end_tokens(&self) -> &[Token] {
        let all = 0..self.size() as Token;
        (self.end_tokens).get_or_init(|| all.filter(|&it| self.ends_generation(it)).collect())
    }

    /// Tokens that the model's authors say must never be sampled.
    pub fn suppressed_tokens(&self) -> &[Token] {
        let mut count = 0;
        // SAFETY: the vocabulary lives as long as its model.
        let tokens = unsafe { sys::llama_vocab_get_suppress_tokens(self.raw, &raw mut count) };
        if tokens.is_null() {
            &[]
        } else {
            // SAFETY: the vocabulary owns that many tokens.
            unsafe { std::slice::from_raw_parts(tokens, count as usize) }
        }
    }

    /// Whether the tokenizer makes this token only when it is told to parse control tokens.
    pub fn is_control(&self, token: Token) -> bool {
        let special = sys::LLAMA_TOKEN_ATTR_CONTROL | sys::LLAMA_TOKEN_ATTR_UNKNOWN;
        self.check(token.into()).is_ok()
            // SAFETY: the token is in range.
            && unsafe { sys::llama_vocab_get_attr(self.raw, token) } & special != 0
    }

    pub fn control_texts(&self) -> &[String] {
        self.control_texts.get_or_init(|| {
            (0..self.size() as Token)
                .filter(|&token| self.is_control(token))
                .map(|token| self.text(token))
                .filter(|text| !text.is_empty())
                .collect()
        })
    }

    /// The texts of the other tokens that a template may use as markers. Plain text can become them.
    pub fn marker_texts(&self) -> &[String] {
        let may_be_marker = |&token: &Token| {
            // SAFETY: the token is in range, and its text lives as long as the vocabulary.
            let (kind, text) = unsafe {
                let text = sys::llama_vocab_get_text(self.raw, token);
                (
                    sys::llama_vocab_get_attr(self.raw, token),
                    CStr::from_ptr(text),
                )
            };
            let is_tag = matches!(text.to_bytes(), [b'<', _, .., b'>'] | [b'[', _, .., b']']);
            kind & sys::LLAMA_TOKEN_ATTR_USER_DEFINED != 0
                || (is_tag && kind & sys::LLAMA_TOKEN_ATTR_NORMAL != 0)
        };
        self.marker_texts.get_or_init(|| {
            let tokens = (0..self.size() as Token).filter(may_be_marker);
            tokens
                .filter(|&it| !self.is_control(it))
                .map(|it| self.text(it))
                .collect()
        })
    }

    /// The token's bytes; a control token gives its spelling.
    pub fn piece(&self, token: Token) -> Result<Vec<u8>, NativeError> {
        // SAFETY: the input outlives the call, and `filled` gives the true capacity.
        filled(64, |buffer: *mut u8, capacity| unsafe {
            guarded!(sys::llama_token_to_piece(
                self.raw,
                token,
                buffer.cast(),
                capacity,
                0,
                true
            ))
        })
    }

    pub fn text(&self, token: Token) -> String {
        String::from_utf8_lossy(&self.piece(token).unwrap_or_default()).into_owned()
    }

    /// Tokenizes users' text: nothing in it becomes a control token. With `add_special`, the
    /// model's own BOS, EOS or CLS and SEP go around it.
    pub fn tokenize_plain(&self, text: &str, add_special: bool) -> Result<Vec<Token>, NativeError> {
        self.tokenize(text, add_special, false)
    }

    /// Tokenizes a prompt with its control tokens, except for those in the `plain` ranges.
    pub fn tokenize_marked(
        &self,
        text: &str,
        plain: &[Range<usize>],
    ) -> Result<Vec<Token>, NativeError> {
        // The tokenizer itself splits at control tokens, so cutting there changes nothing else.
        let mut tokens = Vec::new();
        let mut done = 0;
        for (index, range) in plain.iter().enumerate() {
            if range.start < done {
                continue;
            }
            let start = (self.control_spans(text, done..range.start)?.last())
                .map_or(done, |control| control.end);
            let (mut end, mut after) = (text.len(), range.end);
            let later_starts = plain[index + 1..].iter().map(|next| (next.start, next.end));
            for (gap_end, next_gap) in later_starts.chain([(text.len(), text.len())]) {
                if let Some(control) = self.control_spans(text, after..gap_end)?.first() {
                    end = control.start;
                    break;
                }
                after = next_gap;
            }
            tokens.extend(self.tokenize(&text[done..start], false, true)?);
            let inside = plain[index..].iter().take_while(|it| it.end <= end);
            tokens.extend(self.without_markers(text, start..end, inside)?);
            done = end;
        }
        tokens.extend(self.tokenize(&text[done..], false, true)?);
        Ok(tokens)
    }

    /// Tokenizes a part of a text as plain. The tokenizer would still find markers that are no
    /// control tokens in the `suspect` ranges, so it gets those one letter at a time.
    fn without_markers<'a>(
        &self,
        text: &'a str,
        part: Range<usize>,
        suspect: impl Iterator<Item = &'a Range<usize>>,
    ) -> Result<Vec<Token>, NativeError> {
        let (mut pieces, mut done) = (Vec::new(), part.start);
        let mut is_control = HashMap::new();
        for range in suspect {
            let marker = &text[range.clone()];
            if !is_control.contains_key(marker) {
                let tokens = self.tokenize(marker, false, true)?;
                is_control.insert(marker, tokens.iter().all(|&it| self.is_control(it)));
            }
            if !is_control[marker] {
                pieces.push(&text[done..range.start]);
                pieces.extend(marker.split_inclusive(|_| true));
                done = range.end;
            }
        }
        pieces.push(&text[done..part.end]);
        pieces.retain(|piece| !piece.is_empty());

        let mut tokens = self.tokenize(pieces.first().unwrap_or(&""), false, false)?;
        let mut known = HashMap::new();
        for &piece in pieces.iter().skip(1) {
            if !known.contains_key(piece) {
                known.insert(piece, self.tokenize_after_text(piece, false)?);
            }
            tokens.extend(&known[piece]);
        }
        Ok(tokens)
    }

    /// SentencePiece puts a space before a text; a leading newline takes it.
    fn tokenize_after_text(&self, text: &str, parse: bool) -> Result<Vec<Token>, NativeError> {
        let after_newline = self.tokenize(&format!("\n{text}"), false, parse)?;
        match after_newline.strip_prefix(self.tokenize("\n", false, parse)?.as_slice()) {
            Some(own) => Ok(own.to_vec()),
            None => self.tokenize(text, false, parse),
        }
    }

    /// A guess at the tokens that continue a reply with `text`. The last is left out, since it
    /// may merge with what follows.
    pub fn tokenize_continuation(&self, text: &str) -> Vec<Token> {
        if text.is_empty() {
            return Vec::new();
        }
        let mut tokens = self.tokenize_after_text(text, true).unwrap_or_default();
        tokens.pop();
        tokens
    }

    /// Where the tokenizer finds control tokens in a part of `text`.
    fn control_spans(
        &self,
        text: &str,
        part: Range<usize>,
    ) -> Result<Vec<Range<usize>>, NativeError> {
        let mut spans = Vec::new();
        let mut from = part.start;
        for token in self.tokenize(text.get(part.clone()).unwrap_or(""), false, true)? {
            if self.is_control(token)
                && let spelling = self.text(token)
                && let Some(offset) = text[from..part.end].find(&spelling)
            {
                spans.push(from + offset..from + offset + spelling.len());
                from += offset + spelling.len();
            }
        }
        Ok(spans)
    }

    fn tokenize(
        &self,
        text: &str,
        add_special: bool,
        parse: bool,
    ) -> Result<Vec<Token>, NativeError> {
        if is_one_piece(text) {
            return self.tokenize_piece(text, add_special, parse);
        }
        let tokens = tokenize_in_pieces(text, |piece| self.tokenize_piece(piece, false, parse))?;
        if !add_special {
            return Ok(tokens);
        }
        // A short text shows which special tokens go before a text, and which after it.
        let mut framed = self.tokenize_piece("a", true, false)?;
        let bare = self.tokenize_piece("a", false, false)?;
        let start = (0..framed.len()).find(|&at| framed[at..].starts_with(&bare));
        let start = start
            .ok_or_else(|| NativeError("the tokenizer's special tokens change the text".into()))?;
        framed.splice(start..start + bare.len(), tokens);
        Ok(framed)
    }

    fn tokenize_piece(
        &self,
        text: &str,
        add_special: bool,
        parse: bool,
    ) -> Result<Vec<Token>, NativeError> {
        let length = text.len() as i32;
        // SAFETY: the input outlives the call, and `filled` gives the true capacity.
        filled(text.len() + 4, |buffer, capacity| unsafe {
            guarded!(sys::llama_tokenize(
                self.raw,
                text.as_ptr().cast(),
                length,
                buffer,
                capacity,
                add_special,
                parse
            ))
        })
    }

    pub fn detokenize(&self, tokens: &[Token]) -> Result<String, NativeError> {
        // SAFETY: the input outlives the call, and `filled` gives the true capacity.
        let bytes = filled(tokens.len() * 8, |buffer: *mut u8, capacity| unsafe {
            guarded!(sys::llama_detokenize(
                self.raw,
                tokens.as_ptr(),
                tokens.len() as i32,
                buffer.cast(),
                capacity,
                false,
                true
            ))
        })?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }
}

impl grammar::Vocabulary for Vocab {
    fn size(&self) -> usize {
        self.size()
    }

    fn piece(&self, token: Token) -> Result<Piece, GrammarError> {
        Ok(Piece {
            text: self.piece(token)?,
            ends_generation: self.ends_generation(token),
        })
    }
}

/// Calls a function that fills a buffer, or gives minus the size that it needs.
fn filled<T: Clone + Default>(
    mut capacity: usize,
    fill: impl Fn(*mut T, i32) -> Result<i32, NativeError>,
) -> Result<Vec<T>, NativeError> {
    loop {
        let mut buffer = vec![T::default(); capacity];
        let count = fill(buffer.as_mut_ptr(), capacity.min(i32::MAX as usize) as i32)?;
        if let Ok(count) = usize::try_from(count) {
            buffer.truncate(count);
            return Ok(buffer);
        }
        if count == i32::MIN || count.unsigned_abs() as usize <= capacity {
            return Err(NativeError("the text is too long to tokenize".into()));
        }
        capacity = count.unsigned_abs() as usize;
    }
}
