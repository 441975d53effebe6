//! Starts a conversation's turns, from the work done ahead where that serves.

use std::time::{Duration, Instant};

use chat::History;
use engine::{Goal, Hints, Interrupt, JobEvent, JobHandle};
use serde_json::Value;

use super::ahead::WorkAhead;
use super::submitter::Submitter;
use crate::nodes::generation::history::Session;
use crate::nodes::generation::params::Overrides;
use crate::nodes::generation::prompt::TurnPrompt;
use crate::nodes::generation::protocol::Stateless;
use crate::nodes::generation::speech::Utterance;
use crate::nodes::{ErrorCode, NodeError};

/// What a turn answers.
#[derive(Clone)]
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
    /// The application's instructions, if it has any.
    Instructions(Option<String>),
    /// This history, whose last reply was stopped before its end or its start.
    Continuation(History),
    Stateless(Stateless),
}

/// What a turn answered, which decides what is remembered of it.
#[derive(Clone, Copy, PartialEq)]
pub enum TurnKind {
    User,
    ToolResult,
    Regeneration,
    Instructions,
    Continuation,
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
            Self::Instructions(_) => TurnKind::Instructions,
            Self::Continuation(_) => TurnKind::Continuation,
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
    /// When its prompt was built, and the engine had it.
    pub queued: Instant,
}

pub struct Starter {
    /// Before the submitter, so that its jobs are cancelled before their cache is released.
    pub ahead: WorkAhead,
    pub submitter: Submitter,
}

impl Starter {
    pub fn new(submitter: Submitter, takes_turns: bool) -> Self {
        Self {
            ahead: WorkAhead::new(takes_turns),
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
        if matches!(
            kind,
            TurnKind::ToolResult | TurnKind::Regeneration | TurnKind::Continuation
        ) {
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
            queued: Instant::now(),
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
            Cue::Instructions(text) => builder.instructed_turn(session, text, rules?),
            Cue::Continuation(history) => builder.continued_turn(session, history, rules?),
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
        let request = (self.submitter).request(session, prompt, Goal::Export, Hints::default());
        Ok(self.submitter.submit(request, Some(interrupt))?.recv()?)
    }

    /// The model's probability that these words end the message. `None` after a barge-in.
    pub fn score(
        &mut self,
        session: &mut Session,
        words: Utterance,
        interrupt: &Interrupt,
        max_wait: Option<Duration>,
    ) -> Result<Option<f32>, NodeError> {
        let limit = max_wait.map(|it| Instant::now() + it);
        let check_time = || match max_wait.filter(|_| Some(Instant::now()) >= limit) {
            Some(waited) => Err(overloaded(waited)),
            None => Ok(()),
        };
        let guess = self.ahead.guess_for(session, &words);
        if let Some(score) = guess.and_then(|it| it.job.score_until(interrupt, limit)) {
            return Ok(Some(score));
        }
        check_time()?;
        let text = words.text.clone();
        let prompt = self.prompt_for(session, Cue::Words(words), Overrides::new())?;
        let builder = self.submitter.builder();
        let end = builder.words_end(&prompt, &text).ok_or_else(|| {
            ErrorCode::Unsupported.error("the template does not show the user's words as they are")
        })?;
        let scoring = Some(end.scoring(&builder.model().vocab));
        let hints = Hints {
            turn_starts: builder
                .prompts_before_words(session, None)
                .iter()
                .map(|it| it.len())
                .collect(),
            ..Hints::default()
        };
        let mut cells = prompt.cells;
        (end.length..cells.len()).for_each(|_| cells.pop_token());
        self.ahead.stop();
        let request = self.submitter.request(session, cells, Goal::Prefill, hints);
        let job = self
            .submitter
            .submit(request.with_scoring(scoring), Some(interrupt))?;
        let score = job.score_until(interrupt, limit);
        score.map_or_else(check_time, |_| Ok(()))?;
        match score {
            None if job.recv()?.is_some() => {
                Err(ErrorCode::Engine.error("the model's logits are not finite"))
            }
            score => Ok(score),
        }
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
            let request = self.submitter.generation(session, &prompt, hints, seed)?;
            Ok((prompt, self.submitter.submit(request, Some(interrupt))?))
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
        let request = self
            .submitter
            .generation(session, &prompt, Hints::default(), 0)?;
        let job = self.submitter.submit(request, Some(interrupt))?;
        if prompt.history.is_none() && session.is_empty() {
            // The request uses the conversation's slot, and the next one will want its cache.
            self.ahead.suspend(session);
        }
        Ok((prompt, job))
    }
}

pub fn overloaded(max_wait: Duration) -> NodeError {
    ErrorCode::Overloaded.error(format!(
        "the engine was busy with other turns for all of max_wait_ms ({})",
        max_wait.as_millis()
    ))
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
