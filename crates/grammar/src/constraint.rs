//! One reply's progress through a grammar.

use std::sync::Arc;

use crate::gbnf::GbnfMatcher;
use crate::lark::LarkMatcher;
use crate::lazy::Lazy;
use crate::spec::{Grammar, Plan};
use crate::tokens::Tokens;
use crate::{GrammarError, Token};

type Result<T> = std::result::Result<T, GrammarError>;

pub struct Constraint {
    tokens: Arc<Tokens>,
    state: State,
}

enum State {
    Gbnf(Box<GbnfMatcher>),
    Whole(LarkMatcher),
    Lazy(Lazy),
    /// Those that the reply has kept to so far.
    Either(Vec<Constraint>),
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
            } => State::Lazy(Lazy::new(
                matcher(program)?,
                triggers.clone(),
                *starts_in_reasoning,
            )),
            Plan::Either(options) => {
                let options = options.iter().map(|it| Self::new(tokens.clone(), it));
                State::Either(options.collect::<Result<_>>()?)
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
        let is_end = tokens.ends().binary_search(&token).is_ok();
        match &mut self.state {
            State::Lazy(lazy) if is_end => lazy.may_end(),
            _ if is_end => self.is_complete(),
            State::Gbnf(matcher) => matcher.allows(token, text),
            State::Whole(matcher) => tokens.fits(matcher, token),
            State::Lazy(lazy) => lazy.allows(tokens, token),
            State::Either(options) => any(options, |option| option.allows(token)),
            State::Ended => Ok(false),
        }
    }

    /// Whether the reply should end if the model wants this token, which is not allowed: after a
    /// call, the next best one might open another.
    pub fn ends_instead_of(&self, token: Token) -> Result<bool> {
        let text = self.tokens.text(token)?;
        Ok(matches!(&self.state, State::Lazy(lazy) if lazy.is_prose_after_call(text)))
    }

    fn is_complete(&mut self) -> Result<bool> {
        match &mut self.state {
            State::Gbnf(matcher) => Ok(matcher.is_complete()),
            State::Whole(matcher) => matcher.is_complete(),
            State::Lazy(lazy) => lazy.is_complete(),
            State::Either(options) => any(options, Self::is_complete),
            State::Ended => Ok(false),
        }
    }

    /// A bit for each token that goes on with the grammar.
    fn allowed(&mut self) -> Result<Vec<u32>> {
        let size = self.tokens.size();
        let mut bits = vec![0; size.div_ceil(32)];
        match &mut self.state {
            State::Whole(matcher) => return matcher.mask(size),
            State::Lazy(lazy) => {
                if let Some(matcher) = lazy.binding() {
                    return matcher.mask(size);
                }
            }
            State::Either(options) => {
                for option in options {
                    let more = option.allowed()?;
                    bits.iter_mut()
                        .zip(more)
                        .for_each(|(bits, more)| *bits |= more);
                }
                return Ok(bits);
            }
            State::Gbnf(_) | State::Ended => {}
        }
        for token in 0..size {
            bits[token / 32] |= u32::from(self.allows(token as Token)?) << (token % 32);
        }
        Ok(bits)
    }

    /// Takes a logit for each token, and sets those that are not allowed to minus infinity. So it
    /// does with those that would leave a block of calls, which only a model's first choice may.
    /// [`GrammarError::DeadEnd`] if that would be all.
    pub fn mask(&mut self, logits: &mut [f32]) -> Result<()> {
        let (may_end, mut allowed) = (self.is_complete()?, self.allowed()?);
        for &token in self.tokens.ends().iter().filter(|_| may_end) {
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
            State::Lazy(lazy) => lazy.accept(tokens, token)?,
            State::Either(options) => {
                options.retain_mut(|option| option.accept(token).is_ok());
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
            State::Whole(matcher) => matcher.forced_text(),
            State::Lazy(lazy) => lazy
                .binding()
                .map(|it| it.forced_text())
                .unwrap_or_default(),
            State::Either(options) if options.len() == 1 => options[0].forced_text(),
            State::Either(_) | State::Ended => String::new(),
        }
    }
}

fn any(options: &mut [Constraint], test: impl Fn(&mut Constraint) -> Result<bool>) -> Result<bool> {
    (options.iter_mut()).try_fold(false, |found, option| Ok(found || test(option)?))
}
