//! A GBNF grammar, and one reply's progress through it.

use std::sync::Arc;

use super::automaton::{Automaton, Progress};
use super::rules::Rules;
use super::{compose, parser};
use crate::tokens::Tokens;
use crate::{GrammarError, Token};

const MAX_FORCED_CHARS: usize = 96;

type Result<T> = std::result::Result<T, GrammarError>;

#[derive(Clone, Debug, PartialEq)]
pub struct Gbnf {
    source: Arc<str>,
    rules: Arc<Rules>,
}

impl Gbnf {
    pub fn new(source: &str, root: &str) -> Result<Self> {
        let rules = Arc::new(parser::parse(source, root)?);
        // A grammar that is too ambiguous from its start is refused before any turn.
        Automaton::new(Arc::clone(&rules), Vec::new()).start()?;
        let source = source.into();
        Ok(Self { source, rules })
    }

    /// A grammar that spells the tag describes the reasoning too, and stays as it is.
    pub fn after_reasoning(&self, closing_tag: &str) -> Result<Self> {
        if self.source.contains(closing_tag) {
            return Ok(self.clone());
        }
        let root = &self.rules.rules[self.rules.root as usize].name;
        let thoughts = compose::through(&format!("{root}--thoughts"), closing_tag);
        let reply = format!("{root}--reply ::= {root}--thoughts [ \\n]{{0,2}} {root}");
        let source = format!("{}\n{thoughts}{reply}\n", self.source);
        Self::new(&source, &format!("{root}--reply"))
    }
}

pub struct GbnfMatcher {
    automaton: Automaton,
    progress: Progress,
}

impl GbnfMatcher {
    pub fn new(grammar: &Gbnf, tokens: &Tokens) -> Result<Self> {
        let ids = (grammar.rules.tokens.iter()).map(|name| token_id(tokens, name));
        let ids = ids.collect::<Result<_>>()?;
        let mut automaton = Automaton::new(Arc::clone(&grammar.rules), ids);
        Ok(Self {
            progress: automaton.start()?,
            automaton,
        })
    }

    pub fn is_complete(&self) -> bool {
        self.automaton.is_complete(self.progress)
    }

    pub fn allows(&mut self, token: Token, text: &[u8]) -> Result<bool> {
        Ok((self.automaton.read_token(self.progress, token, text)?).is_some())
    }

    pub fn accept(&mut self, token: Token, text: &[u8]) -> Result<()> {
        let progress = self.automaton.read_token(self.progress, token, text)?;
        self.progress = (self.automaton).settle(progress.ok_or(GrammarError::Rejected(token))?)?;
        Ok(())
    }

    pub fn forced_text(&mut self) -> String {
        self.automaton.forced_text(self.progress, MAX_FORCED_CHARS)
    }
}

/// The token that a grammar writes as `<[id]>`, or as its text in angle brackets.
fn token_id(tokens: &Tokens, name: &str) -> Result<Token> {
    let digits = (name.strip_prefix("<[")).and_then(|rest| rest.strip_suffix("]>"));
    let id = match digits {
        Some(digits) => digits.parse().ok().filter(|&id| tokens.text(id).is_ok()),
        None => tokens.spelling(name),
    };
    id.ok_or_else(|| GrammarError::UnknownToken(name.to_owned()))
}
