//! Starts a conversation's turns, from the work done ahead where that serves.

use std::time::Instant;

use chat::History;
use engine::{Goal, Hints, Interrupt, JobEvent, JobHandle};
use serde_json::Value;

use super::ahead::WorkAhead;
use super::submitter::Submitter;
use crate::nodes::NodeError;
use crate::nodes::generation::history::Session;
use crate::nodes::generation::params::Overrides;
use crate::nodes::generation::prompt::TurnPrompt;
use crate::nodes::generation::protocol::Stateless;
use crate::nodes::generation::speech::Utterance;

/// What a turn answers.
pub enum Cue {
    Words(Utterance),
    /// A user's message, as OpenAI's content parts.
    Parts(Value),
    /// The history holds the result of this call.
    ToolResult {
        history: History,
        call_id: String,
    },
    /// The last user message, once more.
    Regeneration,
    Stateless(Stateless),
}

/// What a turn answered, which decides what is remembered of it.
#[derive(Clone, Copy, PartialEq)]
pub enum TurnKind {
    User,
    ToolResult,
    Regeneration,
    Stateless,
}

impl Cue {
    pub fn is_from_user(&self) -> bool {
        self.kind() == TurnKind::User
    }

    fn kind(&self) -> TurnKind {
        match self {
            Self::Words(_) | Self::Parts(_) => TurnKind::User,
            Self::ToolResult { .. } => TurnKind::ToolResult,
            Self::Regeneration => TurnKind::Regeneration,
            Self::Stateless(_) => TurnKind::Stateless,
        }
    }
}

pub struct Started {
    pub kind: TurnKind,
    pub prompt: TurnPrompt,
    pub job: JobHandle,
    pub overrides: Overrides,
    pub began: Instant,
}

pub struct Starter {
    /// Before the submitter, so that its jobs are cancelled before their cache is released.
    pub ahead: WorkAhead,
    pub submitter: Submitter,
}

impl Starter {
    pub fn new(submitter: Submitter) -> Self {
        Self {
            ahead: WorkAhead::new(),
            submitter,
        }
    }

    pub fn start(
        &mut self,
        session: &mut Session,
        cue: Cue,
        mut overrides: Overrides,
        interrupt: &Interrupt,
    ) -> Result<Started, NodeError> {
        let (kind, began) = (cue.kind(), Instant::now());
        if matches!(kind, TurnKind::ToolResult | TurnKind::Regeneration) {
            continue_loop(session, kind, &mut overrides);
        }
        let started = if kind == TurnKind::User {
            self.user_turn(session, cue, &overrides, interrupt)
        } else {
            self.other_turn(session, cue, &overrides, interrupt)
        };
        let (prompt, job) = started?;
        Ok(Started {
            kind,
            prompt,
            job,
            overrides,
            began,
        })
    }

    /// Nothing is started or remembered.
    pub fn prompt_for(
        &self,
        session: &mut Session,
        cue: Cue,
        overrides: Overrides,
    ) -> Result<TurnPrompt, NodeError> {
        let builder = self.submitter.builder();
        let rules = builder.rules_with(session, overrides);
        match cue {
            Cue::Words(words) => builder.user_turn(
                session,
                words.text.into(),
                words.replaces.as_deref(),
                rules?,
            ),
            Cue::Parts(parts) => builder.user_turn(session, parts, None, rules?),
            Cue::ToolResult { history, call_id } => {
                builder.turn(session, history, Some(&call_id), rules?)
            }
            Cue::Regeneration => {
                builder.turn(session, session.history_to_regenerate()?, None, rules?)
            }
            Cue::Stateless(ask) => builder.stateless(session, ask, rules?),
        }
    }

    /// The [`JobEvent::Exported`] of all that the next turn's prompt is known to start with.
    pub fn export(
        &mut self,
        session: &Session,
        interrupt: &Interrupt,
    ) -> Result<Option<JobEvent>, NodeError> {
        let prompt = self
            .submitter
            .builder()
            .prompts_before_words(session, None)
            .pop();
        let Some(prompt) = prompt.filter(|prompt| !prompt.is_empty()) else {
            return Ok(None);
        };
        self.ahead.stop();
        let job = (self.submitter).prefill(
            session,
            prompt,
            Goal::Export,
            Hints::default(),
            Some(interrupt),
        )?;
        Ok(job.recv()?)
    }

    fn user_turn(
        &mut self,
        session: &mut Session,
        cue: Cue,
        overrides: &Overrides,
        interrupt: &Interrupt,
    ) -> Result<(TurnPrompt, JobHandle), NodeError> {
        let promoted = match &cue {
            Cue::Words(words) if overrides.is_empty() => {
                self.promote_guess(session, words, interrupt)
            }
            _ => None,
        };
        let started = promoted.map(Ok).unwrap_or_else(|| {
            let prompt = self.prompt_for(session, cue, overrides.clone())?;
            let (hints, seed) = (self.ahead.hints_for(&prompt), self.ahead.seed());
            let job = self
                .submitter
                .generate(session, &prompt, hints, seed, Some(interrupt))?;
            Ok((prompt, job))
        });
        self.ahead.end_utterance();
        if started.is_ok() {
            self.ahead.stop();
            session.media.clear_pending();
        }
        started
    }

    fn promote_guess(
        &mut self,
        session: &Session,
        words: &Utterance,
        interrupt: &Interrupt,
    ) -> Option<(TurnPrompt, JobHandle)> {
        let mut guess = self.ahead.take_guess(session, words)?;
        guess.job.promote(interrupt);
        guess.prompt.reword(&guess.words.text, &words.text);
        Some((guess.prompt, guess.job))
    }

    fn other_turn(
        &mut self,
        session: &mut Session,
        cue: Cue,
        overrides: &Overrides,
        interrupt: &Interrupt,
    ) -> Result<(TurnPrompt, JobHandle), NodeError> {
        let prompt = self.prompt_for(session, cue, overrides.clone())?;
        self.ahead.stop();
        let job =
            self.submitter
                .generate(session, &prompt, Hints::default(), 0, Some(interrupt))?;
        if prompt.history.is_none() && session.is_empty() {
            // The request uses the conversation's slot, and the next one will want its cache.
            self.ahead.suspend(session);
        }
        Ok((prompt, job))
    }
}

/// Adds the params that the user's turn brought along.
fn continue_loop(session: &Session, kind: TurnKind, overrides: &mut Overrides) {
    // A forced call after every result would never end.
    if kind == TurnKind::ToolResult && session.rules().forces_call() {
        overrides.entry("tool_choice").or_insert("auto".into());
    }
    for (key, value) in session.loop_overrides() {
        overrides.entry(key).or_insert_with(|| value.clone());
    }
}
