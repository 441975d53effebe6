//! One reply's progress through a grammar.

use std::cell::RefCell;
use std::sync::Arc;

use super::automaton::{Automaton, Progress};
use super::rules::Rules;
use super::spec::{Plan, Reasoning, Trigger};
use super::vocabulary::{Piece, Vocabulary};
use super::{Grammar, GrammarError};
use crate::Token;

const MAX_FORCED_CHARS: usize = 96;

type Result<T> = std::result::Result<T, GrammarError>;

pub struct Constraint<V> {
    vocabulary: V,
    /// Looking ahead only fills the automata's caches.
    matcher: RefCell<Matcher>,
}

struct Matcher {
    plan: Arc<Plan>,
    automata: Vec<Automaton>,
    phase: Phase,
    /// The end of the free text, as far back as a trigger reaches.
    recent: Vec<u8>,
    reach: usize,
}

#[derive(Clone, Copy)]
enum Phase {
    Free { in_reasoning: bool },
    Bound { grammar: usize, progress: Progress },
    Ended,
}

impl<V: Vocabulary> Constraint<V> {
    pub fn new(vocabulary: V, spec: &Grammar) -> Result<Self> {
        let automaton = |rules: &Arc<Rules>| {
            let ids = rules.tokens.iter().map(|name| token_id(&vocabulary, name));
            Ok(Automaton::new(
                Arc::clone(rules),
                ids.collect::<Result<_>>()?,
            ))
        };
        let (automata, phase, reach) = match &*spec.0 {
            Plan::Whole { rules, .. } => {
                let mut automaton = automaton(rules)?;
                let (grammar, progress) = (0, automaton.start()?);
                (vec![automaton], Phase::Bound { grammar, progress }, 0)
            }
            Plan::Lazy {
                grammars,
                triggers,
                reasoning,
            } => {
                let in_reasoning = reasoning.as_ref().is_some_and(|tags| tags.opened_by_prompt);
                let automata = grammars.iter().map(automaton).collect::<Result<_>>()?;
                let reach = reach(triggers, reasoning.as_ref());
                (automata, Phase::Free { in_reasoning }, reach)
            }
        };
        let matcher = RefCell::new(Matcher {
            plan: Arc::clone(&spec.0),
            automata,
            phase,
            recent: Vec::new(),
            reach,
        });
        Ok(Self {
            vocabulary,
            matcher,
        })
    }

    pub fn allows(&mut self, token: Token) -> Result<bool> {
        let piece = self.vocabulary.piece(token)?;
        Ok(self.matcher.get_mut().after(token, &piece)?.is_some())
    }

    /// Sets the logit of each candidate that is not allowed to minus infinity.
    pub fn mask<'a>(
        &mut self,
        candidates: impl ExactSizeIterator<Item = (Token, &'a mut f32)>,
    ) -> Result<()> {
        let (is_every_token, mut any_allowed) = (candidates.len() >= self.vocabulary.size(), false);
        for (token, logit) in candidates {
            if self.allows(token)? {
                any_allowed = true;
            } else {
                *logit = f32::NEG_INFINITY;
            }
        }
        if is_every_token && !any_allowed {
            return Err(GrammarError::DeadEnd);
        }
        Ok(())
    }

    /// A token that is not allowed is an error, and changes nothing.
    pub fn accept(&mut self, token: Token) -> Result<()> {
        let piece = self.vocabulary.piece(token)?;
        let matcher = self.matcher.get_mut();
        let mut phase = (matcher.after(token, &piece)?).ok_or(GrammarError::Rejected(token))?;
        match (&mut phase, piece) {
            (Phase::Bound { grammar, progress }, _) => {
                *progress = matcher.automata[*grammar].settle(*progress)?;
            }
            (Phase::Free { .. }, Piece::Text(text)) => {
                matcher.recent.extend(text);
                let excess = matcher.recent.len().saturating_sub(matcher.reach);
                matcher.recent.drain(..excess);
            }
            _ => {}
        }
        matcher.phase = phase;
        Ok(())
    }

    /// What the grammar leaves no choice about next, such as the fixed syntax of a call.
    pub fn forced_text(&self) -> String {
        let matcher = &mut *self.matcher.borrow_mut();
        match matcher.phase {
            Phase::Bound { grammar, progress } => {
                matcher.automata[grammar].forced_text(progress, MAX_FORCED_CHARS)
            }
            _ => String::new(),
        }
    }
}

impl Matcher {
    /// The phase after a token, if it is allowed.
    fn after(&mut self, token: Token, piece: &Piece) -> Result<Option<Phase>> {
        Ok(match (self.phase, piece) {
            (Phase::Ended, _) => None,
            (Phase::Free { .. }, Piece::EndOfGeneration) => Some(Phase::Ended),
            (Phase::Bound { grammar, progress }, Piece::EndOfGeneration) => {
                (self.automata[grammar].is_complete(progress)).then_some(Phase::Ended)
            }
            (Phase::Bound { grammar, progress }, Piece::Text(text)) => {
                let progress = self.automata[grammar].read_token(progress, token, text)?;
                progress.map(|progress| Phase::Bound { grammar, progress })
            }
            (Phase::Free { in_reasoning }, Piece::Text(text)) => {
                let known = self.recent.len();
                self.recent.extend(*text);
                let phase = self.after_free_text(known, in_reasoning);
                self.recent.truncate(known);
                phase?
            }
        })
    }

    /// Looks for a trigger that ends in `recent`, past its first `known` bytes.
    fn after_free_text(&mut self, known: usize, mut in_reasoning: bool) -> Result<Option<Phase>> {
        let Plan::Lazy {
            triggers,
            reasoning,
            ..
        } = &*self.plan
        else {
            return Ok(None);
        };
        for end in known + 1..=self.recent.len() {
            let text = &self.recent[..end];
            if let Some(tags) = reasoning {
                in_reasoning = if in_reasoning {
                    !tags.ends.iter().any(|tag| text.ends_with(tag.as_bytes()))
                } else {
                    text.ends_with(tags.start.as_bytes())
                };
            }
            let fires = |trigger: &&Trigger| {
                let before = text.strip_suffix(trigger.word.as_bytes());
                before
                    .is_some_and(|text| text.is_empty() || text.ends_with(trigger.after.as_bytes()))
            };
            if !in_reasoning && let Some(trigger) = triggers.iter().find(fires) {
                let grammar = trigger.grammar;
                let start = self.automata[grammar].start()?;
                let text = &self.recent[end - trigger.word.len()..];
                let progress = self.automata[grammar].read(start, text)?;
                return Ok(progress.map(|progress| Phase::Bound { grammar, progress }));
            }
        }
        Ok(Some(Phase::Free { in_reasoning }))
    }
}

fn reach(triggers: &[Trigger], reasoning: Option<&Reasoning>) -> usize {
    let tags = reasoning.into_iter();
    let tags = tags.flat_map(|tags| tags.ends.iter().chain([&tags.start]));
    let triggers = (triggers.iter()).map(|trigger| trigger.after.len() + trigger.word.len());
    tags.map(String::len).chain(triggers).max().unwrap_or(0)
}

/// The token that a grammar writes as `<[id]>`, or as its text in angle brackets.
fn token_id(vocabulary: &impl Vocabulary, name: &str) -> Result<Token> {
    let digits = (name.strip_prefix("<[")).and_then(|rest| rest.strip_suffix("]>"));
    let in_range = |id: &Token| usize::try_from(*id).is_ok_and(|id| id < vocabulary.size());
    let id = match digits {
        Some(digits) => digits.parse().ok().filter(in_range),
        None => vocabulary.token(name),
    };
    id.ok_or_else(|| GrammarError::UnknownToken(name.to_owned()))
}
