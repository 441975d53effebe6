//! A reply that is free until it opens a call.
//!
//! The grammar binds how a call is written. Whether there is one, and whether another follows, stays
//! the model's choice: where that is still open, a token that declines hands the reply back.

use std::sync::Arc;

use crate::lark::LarkMatcher;
use crate::tokens::Tokens;
use crate::triggers::{Opening, Tail, Triggers};
use crate::{GrammarError, Token};

type Result<T> = std::result::Result<T, GrammarError>;

const RESULT: (&[u8], &[u8]) = (b"<tool_response>", b"</tool_response>");

pub struct Lazy {
    matcher: LarkMatcher,
    triggers: Arc<Triggers>,
    tail: Tail,
    phase: Phase,
    /// The bytes outside reasoning, white space aside, before the last block.
    written: usize,
    /// Whether a tag opened the last block, and not a tool's name.
    is_tagged: bool,
    /// All that the reply holds, for as long as that may be a result which the model made up.
    made_up: Option<Vec<u8>>,
}

/// The texts here are without white space.
enum Phase {
    Free,
    /// The reply holds only an empty block or a made-up result, so it must still say something.
    Declined {
        is_in_tag: bool,
    },
    /// What follows an opening tag, for as long as the block may stay empty.
    Opened(Vec<u8>),
    InCall,
    /// What follows a whole call, until another one has begun.
    AfterCall(Vec<u8>),
}

impl Lazy {
    pub fn new(matcher: LarkMatcher, triggers: Arc<Triggers>, in_reasoning: bool) -> Self {
        Self {
            matcher,
            triggers,
            tail: Tail::new(in_reasoning),
            phase: Phase::Free,
            written: 0,
            is_tagged: false,
            made_up: Some(Vec::new()),
        }
    }

    /// `None` while the reply is free.
    pub fn binding(&mut self) -> Option<&mut LarkMatcher> {
        (!self.is_free()).then_some(&mut self.matcher)
    }

    fn is_free(&self) -> bool {
        matches!(self.phase, Phase::Free | Phase::Declined { .. })
    }

    /// Whether no block is open, and nothing is owed.
    pub fn is_complete(&mut self) -> Result<bool> {
        match self.phase {
            Phase::Free => Ok(true),
            Phase::Declined { .. } => Ok(false),
            _ => Ok(self.triggers.has_ended_call(&self.tail) || self.matcher.is_complete()?),
        }
    }

    pub fn may_end(&mut self) -> Result<bool> {
        Ok(matches!(&self.phase, Phase::Opened(text) if text.is_empty()) || self.is_complete()?)
    }

    pub fn allows(&mut self, tokens: &Tokens, token: Token) -> Result<bool> {
        let text = tokens.text(token)?;
        if !self.is_free() {
            return Ok(tokens.fits(&mut self.matcher, token)? || self.hands_back(tokens, text));
        }
        if !self.triggers.may_end_in(text) {
            return Ok(true);
        }
        match self.triggers.scan(&mut self.tail.clone(), text) {
            Some(opening) => Ok(self.matcher.allows(&tokens.of_text(&opening.text))?
                || (opening.is_tag && leaves_empty(tokens, b"", opening.rest()))),
            None => Ok(true),
        }
    }

    /// Whether `text` is prose after a call. Were it masked, another call might take its place.
    pub fn is_prose_after_call(&self, text: &[u8]) -> bool {
        let first = text.trim_ascii_start().first();
        matches!(&self.phase, Phase::AfterCall(since) if since.is_empty())
            && first.is_some_and(|byte| !byte.is_ascii_punctuation())
    }

    /// Takes a token that is allowed.
    pub fn accept(&mut self, tokens: &Tokens, token: Token) -> Result<()> {
        let text = tokens.text(token)?;
        if !self.is_free() {
            if tokens.fits(&mut self.matcher, token)? {
                self.matcher.accept(&[token as u32])?;
                return self.go_on_in_block(text);
            }
            self.hand_back();
        }
        self.go_on_freely(tokens, text)
    }

    fn hands_back(&self, tokens: &Tokens, text: &[u8]) -> bool {
        let is_markup = matches!(text.trim_ascii_start().first(), Some(b'<' | b'['));
        let is_blank = !text.is_empty() && text.trim_ascii().is_empty();
        match &self.phase {
            Phase::Opened(since) => leaves_empty(tokens, since, text),
            Phase::AfterCall(since) if since.is_empty() => is_markup || is_blank,
            Phase::AfterCall(since) => match since.iter().rposition(|byte| b"<>".contains(byte)) {
                Some(at) if since[at] == b'<' => !since[at..].starts_with(b"</"),
                // Behind a tag, a tool's name is due.
                Some(_) => is_markup || !self.is_tagged,
                None => !since.ends_with(b",") && !since.ends_with(b";"),
            },
            _ => false,
        }
    }

    fn hand_back(&mut self) {
        self.matcher.restart();
        self.phase = match &self.phase {
            Phase::Opened(since) if self.written == 0 => Phase::Declined {
                is_in_tag: since == b"<",
            },
            _ => Phase::Free,
        };
        // Only once, or a model might decline without end.
        self.written += 1;
    }

    fn go_on_freely(&mut self, tokens: &Tokens, text: &[u8]) -> Result<()> {
        let was_reasoning = self.tail.is_in_reasoning();
        let opening = self.triggers.scan(&mut self.tail, text);
        self.written = if was_reasoning {
            0
        } else {
            self.written + visible(text).count()
        };
        let Some(opening) = opening else {
            self.look_for_words(text);
            self.look_for_result(text);
            return Ok(());
        };
        self.made_up = None;
        self.written = self.written.saturating_sub(visible(&opening.text).count());
        let bytes = tokens.of_text(&opening.text);
        if self.matcher.allows(&bytes)? {
            self.matcher.accept(&bytes)?;
            self.open(&opening);
        } else {
            self.phase = Phase::Opened(Vec::new());
            self.hand_back();
            self.look_for_words(opening.rest());
        }
        Ok(())
    }

    fn look_for_words(&mut self, text: &[u8]) {
        for byte in visible(text) {
            match (&mut self.phase, byte) {
                (Phase::Declined { is_in_tag }, b'<' | b'>') => *is_in_tag = byte == b'<',
                (Phase::Declined { is_in_tag: false }, _) if !b"[]".contains(&byte) => {
                    self.phase = Phase::Free;
                }
                _ => {}
            }
        }
    }

    fn look_for_result(&mut self, text: &[u8]) {
        let Some(mut so_far) = self.made_up.take() else {
            return;
        };
        so_far.extend(visible(text));
        if so_far.starts_with(RESULT.0) && so_far.ends_with(RESULT.1) {
            self.phase = Phase::Declined { is_in_tag: false };
        } else if so_far.starts_with(RESULT.0) || RESULT.0.starts_with(&so_far) {
            self.made_up = Some(so_far);
        }
    }

    fn open(&mut self, opening: &Opening) {
        self.is_tagged = opening.is_tag;
        self.phase = if self.is_tagged {
            opened(visible(opening.rest()).collect())
        } else {
            Phase::InCall
        };
    }

    fn go_on_in_block(&mut self, text: &[u8]) -> Result<()> {
        let opening = if matches!(self.phase, Phase::AfterCall(_)) {
            self.triggers.scan(&mut self.tail, text)
        } else {
            self.triggers.follow(&mut self.tail, text);
            None
        };
        if let Some(opening) = opening {
            self.open(&opening);
        } else if self.triggers.may_repeat && self.matcher.is_complete()? {
            self.written += 1;
            self.phase = Phase::AfterCall(Vec::new());
        } else {
            let with_text = |since: Vec<u8>| Vec::from_iter(since.into_iter().chain(visible(text)));
            self.phase = match std::mem::replace(&mut self.phase, Phase::InCall) {
                Phase::Opened(since) => opened(with_text(since)),
                Phase::AfterCall(since) => match with_text(since) {
                    since if since.contains(&b'{') || self.triggers.names_a_tool(&since) => {
                        Phase::InCall
                    }
                    since => Phase::AfterCall(since),
                },
                _ => Phase::InCall,
            };
        }
        Ok(())
    }
}

fn opened(since: Vec<u8>) -> Phase {
    match &since[..] {
        b"" | b"[" | b"<" => Phase::Opened(since),
        _ => Phase::InCall,
    }
}

/// Whether `text` closes a block that holds only `since`, or starts a list where the grammar has none.
fn leaves_empty(tokens: &Tokens, since: &[u8], text: &[u8]) -> bool {
    let start: Vec<u8> = since.iter().copied().chain(visible(text)).collect();
    match &start[..] {
        [b'['] => since.is_empty(),
        [b'[', b']', ..] | [b'<', b'/', ..] => true,
        [b'[', b'{', ..] => since.is_empty(),
        [b'<'] => since.is_empty() && !tokens.has_word(b"</"),
        [b'<', .., b'>'] => since.is_empty(),
        _ => false,
    }
}

fn visible(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter().copied().filter(|it| !it.is_ascii_whitespace())
}
