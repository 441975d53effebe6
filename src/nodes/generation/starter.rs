//! Starts a conversation's turns, from the work done ahead where that serves.

use std::time::Instant;

use chat::History;
use engine::{Event, Goal, Hints, Interrupt, JobHandle};
use serde_json::Value;

use super::attachments::Attachments;
use super::command::Overrides;
use super::plan::Plan;
use super::planner::Planner;
use super::prefetch::Prefetch;
use super::request::Stateless;
use super::session::{Session, Words};
use super::submitter::Submitter;
use super::transcript::Utterance;
use super::turn::{Turn, TurnKind};
use crate::nodes::NodeError;

/// A user's message.
pub struct UserInput {
    /// A string, or OpenAI's content parts.
    pub content: Value,
    /// The same text, if a recogniser sent it.
    pub utterance: Option<Utterance>,
    /// See [`Words::continues`].
    pub continues: bool,
    pub matches_by_words: bool,
    pub overrides: Overrides,
}

pub struct Starter {
    pub planner: Planner,
    /// Before the submitter, so that its jobs are cancelled before their cache is released.
    pub prefetch: Prefetch,
    pub submitter: Submitter,
}

impl Starter {
    pub fn work_ahead(&mut self, session: &Session, attachments: &mut Attachments) {
        (self.prefetch).refresh(session, &self.planner, &mut self.submitter, attachments);
    }

    pub fn user_turn(
        &mut self,
        session: &Session,
        attachments: &mut Attachments,
        input: UserInput,
        interrupt: &Interrupt,
    ) -> Result<Turn, NodeError> {
        let began = Instant::now();
        let started = self.promote_guess(session, &input, interrupt).map(Ok);
        let started = started.unwrap_or_else(|| {
            let rules = self.planner.rules_with(session, input.overrides.clone())?;
            let plan = (self.planner).user_turn(
                session,
                attachments,
                input.content,
                input.continues,
                rules,
            )?;
            let (hints, seed) = (self.prefetch.hints_for(&plan), self.prefetch.seed());
            let job = (self.submitter).generate(
                session,
                &self.planner,
                &plan,
                hints,
                seed,
                Some(interrupt),
            )?;
            Ok::<_, NodeError>((plan, job))
        });
        self.prefetch.end_utterance();
        let (plan, job) = started?;
        self.prefetch.stop();
        attachments.clear_pending();
        Ok(Turn {
            kind: TurnKind::User(input.utterance),
            plan,
            job,
            overrides: input.overrides,
            began,
        })
    }

    fn promote_guess(
        &mut self,
        session: &Session,
        input: &UserInput,
        interrupt: &Interrupt,
    ) -> Option<(Plan, JobHandle)> {
        let text = input
            .content
            .as_str()
            .filter(|_| input.overrides.is_empty())?;
        let words = Words {
            text: text.to_owned(),
            continues: input.continues,
        };
        let mut guess = self
            .prefetch
            .take_guess(session, &words, input.matches_by_words)?;
        guess.job.promote(interrupt);
        guess.plan.reword(&guess.words.text, text);
        Some((guess.plan, guess.job))
    }

    pub fn stateless(
        &mut self,
        session: &Session,
        attachments: &mut Attachments,
        ask: Stateless,
        overrides: Overrides,
        interrupt: &Interrupt,
    ) -> Result<Turn, NodeError> {
        let began = Instant::now();
        let rules = self.planner.rules_with(session, overrides)?;
        let plan = self.planner.stateless(session, attachments, ask, rules)?;
        let job = self.submit(session, &plan, interrupt)?;
        if session.is_empty() {
            // The request uses the conversation's slot, and the next one will want its cache.
            self.prefetch.suspend(session);
        }
        Ok(Turn {
            kind: TurnKind::Stateless,
            plan,
            job,
            overrides: Overrides::new(),
            began,
        })
    }

    /// Replies to a history that ends with a user message, or else holds the result of `call_id`.
    pub fn reply_to(
        &mut self,
        session: &Session,
        attachments: &Attachments,
        history: History,
        call_id: Option<&str>,
        mut overrides: Overrides,
        interrupt: &Interrupt,
    ) -> Result<Turn, NodeError> {
        let began = Instant::now();
        // A forced call after every result would never end.
        if call_id.is_some() && session.rules().forces_call() {
            overrides.entry("tool_choice").or_insert("auto".into());
        }
        for (key, value) in session.loop_overrides() {
            overrides.entry(key).or_insert_with(|| value.clone());
        }
        let rules = self.planner.rules_with(session, overrides.clone())?;
        let plan = self
            .planner
            .turn(session, attachments, history, call_id, rules)?;
        Ok(Turn {
            kind: call_id.map_or(TurnKind::Regeneration, |_| TurnKind::ToolResult),
            job: self.submit(session, &plan, interrupt)?,
            plan,
            overrides,
            began,
        })
    }

    fn submit(
        &mut self,
        session: &Session,
        plan: &Plan,
        interrupt: &Interrupt,
    ) -> Result<JobHandle, NodeError> {
        self.prefetch.stop();
        (self.submitter).generate(
            session,
            &self.planner,
            plan,
            Hints::default(),
            0,
            Some(interrupt),
        )
    }

    /// The [`Event::Exported`] of all that the next turn's prompt is known to start with.
    pub fn export(
        &mut self,
        session: &Session,
        attachments: &Attachments,
        interrupt: &Interrupt,
    ) -> Result<Option<Event>, NodeError> {
        let prompt = self
            .planner
            .prompts_before_words(session, attachments, false)
            .pop();
        let Some(prompt) = prompt.filter(|prompt| !prompt.is_empty()) else {
            return Ok(None);
        };
        self.prefetch.stop();
        let (planner, hints) = (&self.planner, Hints::default());
        let job = (self.submitter).prefill(
            session,
            planner,
            prompt,
            Goal::Export,
            hints,
            Some(interrupt),
        )?;
        Ok(job.next_event()?)
    }
}
