//! One reply's progress through a grammar.

use std::sync::Arc;

use crate::gbnf::GbnfMatcher;
use crate::lark::LarkMatcher;
use crate::spec::{Grammar, Plan};
use crate::tokens::Tokens;
use crate::triggers::{Tail, Triggers};
use crate::{GrammarError, Token};

type Result<T> = std::result::Result<T, GrammarError>;

pub struct Constraint {
    tokens: Arc<Tokens>,
    state: State,
}

enum State {
    Gbnf(Box<GbnfMatcher>),
    Whole(LarkMatcher),
    /// No trigger has fired yet.
    Free(LarkMatcher, Arc<Triggers>, Tail),
    InCall(LarkMatcher, Arc<Triggers>, Tail),
    Ended,
}

impl Constraint {
    /// The first one for a grammar and these tokens does the slow work for all later ones.
    pub fn new(tokens: Arc<Tokens>, grammar: &Grammar) -> Result<Self> {
        let matcher = |program| tokens.matcher(program).map(LarkMatcher::new);
        let state = match &grammar.0 {
            Plan::Gbnf(grammar) => State::Gbnf(GbnfMatcher::new(grammar, &tokens)?.into()),
            Plan::Whole(program) => State::Whole(matcher(program)?),
            Plan::Lazy {
                program,
                triggers,
                starts_in_reasoning,
            } => {
                let tail = Tail::new(*starts_in_reasoning);
                State::Free(matcher(program)?, triggers.clone(), tail)
            }
        };
        Ok(Self { tokens, state })
    }

    /// Whether a model could write all of `text` next, byte by byte. It takes
    /// [`Tokens::of_bytes`].
    pub fn accept_bytes(&mut self, text: &str) -> bool {
        text.bytes().all(|byte| self.accept(byte.into()).is_ok())
    }

    pub fn allows(&mut self, token: Token) -> Result<bool> {
        let (tokens, text) = (&self.tokens, self.tokens.text(token)?);
        if tokens.ends().binary_search(&token).is_ok() {
            return self.may_end();
        }
        match &mut self.state {
            State::Gbnf(matcher) => matcher.allows(token, text),
            State::Whole(matcher) | State::InCall(matcher, ..) => {
                Ok(!tokens.word(token).is_empty() && matcher.allows(&[token as u32])?)
            }
            State::Free(matcher, triggers, tail) if triggers.may_end_in(text) => {
                match triggers.scan(&mut tail.clone(), text) {
                    Some(call) => matcher.allows(&tokens.of_text(&call)),
                    None => Ok(true),
                }
            }
            State::Free(..) => Ok(true),
            State::Ended => Ok(false),
        }
    }

    fn may_end(&mut self) -> Result<bool> {
        match &mut self.state {
            State::Gbnf(matcher) => Ok(matcher.is_complete()),
            State::InCall(_, triggers, tail) if triggers.has_ended_call(tail) => Ok(true),
            State::Whole(matcher) | State::InCall(matcher, ..) => matcher.is_complete(),
            State::Free(..) => Ok(true),
            State::Ended => Ok(false),
        }
    }

    /// Takes a logit for each token, and sets those that are not allowed to minus infinity.
    /// [`GrammarError::DeadEnd`] if that would be all.
    pub fn mask(&mut self, logits: &mut [f32]) -> Result<()> {
        let (tokens, may_end) = (self.tokens.clone(), self.may_end()?);
        let mut allowed = match &mut self.state {
            State::Whole(matcher) | State::InCall(matcher, ..) => matcher.mask(tokens.size())?,
            _ => {
                let mut bits = vec![0; tokens.size().div_ceil(32)];
                for token in 0..tokens.size() {
                    bits[token / 32] |= u32::from(self.allows(token as Token)?) << (token % 32);
                }
                bits
            }
        };
        for &token in tokens.ends().iter().filter(|_| may_end) {
            allowed[token as usize / 32] |= 1 << (token % 32);
        }
        if allowed.iter().all(|&bits| bits == 0) {
            return Err(GrammarError::DeadEnd);
        }
        for (logits, bits) in logits.chunks_mut(32).zip(allowed) {
            if bits == 0 {
                logits.fill(f32::NEG_INFINITY);
            } else if bits != u32::MAX {
                let banned = (logits.iter_mut().enumerate()).filter(|(at, _)| bits >> at & 1 == 0);
                banned.for_each(|(_, logit)| *logit = f32::NEG_INFINITY);
            }
        }
        Ok(())
    }

    /// A token that is not allowed is an error, and changes nothing.
    pub fn accept(&mut self, token: Token) -> Result<()> {
        if !self.allows(token)? {
            return Err(GrammarError::Rejected(token));
        }
        let (tokens, text) = (&self.tokens, self.tokens.text(token)?);
        let mut state = std::mem::replace(&mut self.state, State::Ended);
        match &mut state {
            _ if tokens.ends().binary_search(&token).is_ok() => return Ok(()),
            State::Gbnf(matcher) => matcher.accept(token, text)?,
            State::Whole(matcher) => matcher.accept(&[token as u32])?,
            State::InCall(matcher, triggers, tail) => {
                matcher.accept(&[token as u32])?;
                triggers.follow(tail, text);
            }
            State::Free(matcher, triggers, tail) => {
                if let Some(call) = triggers.scan(tail, text) {
                    matcher.accept(&tokens.of_text(&call))?;
                    if let State::Free(matcher, triggers, tail) = state {
                        state = State::InCall(matcher, triggers, tail);
                    }
                }
            }
            State::Ended => {}
        }
        self.state = state;
        Ok(())
    }

    /// What the grammar leaves no choice about next, such as the fixed syntax of a call.
    pub fn forced_text(&mut self) -> String {
        match &mut self.state {
            State::Gbnf(matcher) => matcher.forced_text(),
            State::Whole(matcher) | State::InCall(matcher, ..) => matcher.forced_text(),
            State::Free(..) | State::Ended => String::new(),
        }
    }
}
