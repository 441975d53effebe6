//! A model's tokenizer.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use engine::{EngineError, NativeError, Token};
use grammar::{GrammarError, Piece, Tokens};

use super::pieces::{is_one_piece, tokenize_in_pieces};
use crate::ffi::RawVocab;

pub struct Vocab {
    pub(crate) raw: RawVocab,
    control_texts: OnceLock<Vec<String>>,
    marker_texts: OnceLock<Vec<String>>,
    end_tokens: OnceLock<Vec<Token>>,
    sentence_ends: OnceLock<Vec<Token>>,
    for_grammars: OnceLock<Result<Arc<Tokens>, GrammarError>>,
}

impl Vocab {
    pub(crate) fn new(raw: RawVocab) -> Self {
        Self {
            raw,
            control_texts: OnceLock::new(),
            marker_texts: OnceLock::new(),
            end_tokens: OnceLock::new(),
            sentence_ends: OnceLock::new(),
            for_grammars: OnceLock::new(),
        }
    }

    pub fn for_grammars(&self) -> Result<Arc<Tokens>, GrammarError> {
        self.for_grammars.get_or_init(|| Tokens::new(self)).clone()
    }

    pub fn size(&self) -> usize {
        self.raw.size()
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
        self.raw.bos()
    }

    pub fn eos(&self) -> Option<Token> {
        self.raw.eos()
    }

    /// Gives a prompt exactly one leading BOS if the model wants one, whatever its template wrote.
    pub fn start_with_bos(&self, tokens: &mut Vec<Token>) {
        if let Some(bos) = self.bos()
            && self.raw.adds_bos()
            && tokens.first() != Some(&bos)
        {
            tokens.insert(0, bos);
        }
    }

    /// The prefix, suffix and middle tokens of fill-in-the-middle.
    pub fn infill_tokens(&self) -> Option<[Token; 3]> {
        let raw = &self.raw;
        Some([
            raw.infill_prefix()?,
            raw.infill_suffix()?,
            raw.infill_middle()?,
        ])
    }

    pub fn ends_generation(&self, token: Token) -> bool {
        self.raw.ends_generation(token)
    }

    pub fn end_tokens(&self) -> &[Token] {
        let all = 0..self.size() as Token;
        (self.end_tokens).get_or_init(|| all.filter(|&it| self.ends_generation(it)).collect())
    }

    /// Tokens that the model's authors say must never be sampled.
    pub fn suppressed_tokens(&self) -> &[Token] {
        self.raw.suppressed_tokens()
    }

    /// Whether the tokenizer makes this token only when it is told to parse control tokens.
    pub fn is_control(&self, token: Token) -> bool {
        self.raw.is_control(token)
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
            let text = self.raw.stored_text(token).unwrap_or_default();
            self.raw.is_user_defined(token)
                || matches!(text, [b'<', _, .., b'>'] | [b'[', _, .., b']'])
        };
        self.marker_texts.get_or_init(|| {
            let tokens = (0..self.size() as Token).filter(may_be_marker);
            tokens
                .filter(|&it| !self.is_control(it))
                .map(|it| self.text(it))
                .collect()
        })
    }

    /// The tokens that are one mark that ends a sentence, line breaks, or both.
    pub fn sentence_ends(&self) -> &[Token] {
        let is_end = |&token: &Token| {
            let text = self.text(token);
            let rest = text.strip_prefix(['.', '?', '!', '。', '？', '！', '।', '؟']);
            !text.is_empty() && rest.unwrap_or(&text).chars().all(|it| it == '\n')
        };
        (self.sentence_ends).get_or_init(|| (0..self.size() as Token).filter(is_end).collect())
    }

    /// The token's bytes; a control token gives its spelling.
    pub fn piece(&self, token: Token) -> Result<Vec<u8>, NativeError> {
        self.raw.piece(token)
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
    pub(crate) fn tokenize_after_text(
        &self,
        text: &str,
        parse: bool,
    ) -> Result<Vec<Token>, NativeError> {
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
            return self.raw.tokenize(text, add_special, parse);
        }
        let tokens = tokenize_in_pieces(text, |piece| self.raw.tokenize(piece, false, parse))?;
        if !add_special {
            return Ok(tokens);
        }
        // A short text shows which special tokens go before a text, and which after it.
        let mut framed = self.raw.tokenize("a", true, false)?;
        let bare = self.raw.tokenize("a", false, false)?;
        let start = (0..framed.len()).find(|&at| framed[at..].starts_with(&bare));
        let start = start
            .ok_or_else(|| NativeError("the tokenizer's special tokens change the text".into()))?;
        framed.splice(start..start + bare.len(), tokens);
        Ok(framed)
    }

    pub fn detokenize(&self, tokens: &[Token]) -> Result<String, NativeError> {
        self.raw.detokenize(tokens)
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
