//! Runs a turn: from a request to the sentinel, and into the session.

use std::time::Instant;

use serde_json::Value;

use super::GenerationNode;
use super::attachments::UNUSABLE_MEDIA;
use super::command::Overrides;
use super::emitter::{Emitter, Outcome};
use super::planner::Plan;
use super::request::{Ask, Request, Stateless};
use super::session::{Exchange, Words};
use super::transcript::Utterance;
use crate::engine::generator::{Hints, JobHandle};
use crate::nodes::NodeError;
use crate::nodes::frames::Output;
use chat::History;

/// What a turn answers, which decides what is remembered of it.
enum Occasion {
    /// With the message's text, if a recogniser sent it.
    User(Option<Utterance>),
    ToolResult,
    Regeneration,
    Stateless,
}

struct Turn {
    occasion: Occasion,
    plan: Plan,
    job: JobHandle,
    overrides: Overrides,
    began: Instant,
}

impl GenerationNode {
    pub(super) fn answer(
        &mut self,
        request: Request,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        match request.ask {
            Ask::Turn(content) => self.answer_user(content, None, request.overrides, output),
            Ask::Stateless(ask) => self.answer_stateless(ask, request.overrides, output),
        }
    }

    pub(super) fn answer_final(
        &mut self,
        utterance: Utterance,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let words = self.session.words_of(&utterance);
        let whole = Utterance {
            text: words.text.clone(),
            id: utterance.id.clone(),
        };
        let revision = self.session.revision();
        let spoken = Some((whole, words.continues));
        let result = self.answer_user(words.text.into(), spoken, Overrides::new(), output);
        if self.session.revision() != revision {
            self.listener.answered(Some(utterance));
        }
        result
    }

    fn answer_user(
        &mut self,
        content: Value,
        spoken: Option<(Utterance, bool)>,
        overrides: Overrides,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let began = Instant::now();
        let continues = spoken.as_ref().is_some_and(|(_, continues)| *continues);
        let by_words = self.params.partial_match.is_by_words(spoken.is_some());
        let words = (content.as_str().filter(|_| overrides.is_empty())).map(|text| Words {
            text: text.to_owned(),
            continues,
        });
        let guess = words.and_then(|words| {
            let mut guess = self.prefetch.take_guess(&self.session, &words, by_words)?;
            guess.job.promote(&output.interrupt);
            guess.plan.reword(&guess.words.text, &words.text);
            Some((guess.plan, guess.job))
        });
        let started = match guess {
            Some(guess) => Ok(guess),
            None => self.start_user_turn(content, continues, &overrides, output),
        };
        self.prefetch.end_utterance();
        let result = started.and_then(|(plan, job)| {
            self.prefetch.stop();
            self.attachments.clear_pending();
            let turn = Turn {
                occasion: Occasion::User(spoken.map(|(utterance, _)| utterance)),
                plan,
                job,
                overrides,
                began,
            };
            self.run(turn, output)
        });
        // Kept, media that cannot be read would fail every later turn too.
        result.inspect_err(|error| {
            if ["context_overflow", "unsupported", UNUSABLE_MEDIA].contains(&error.code) {
                self.attachments.clear_pending();
            }
        })
    }

    fn start_user_turn(
        &mut self,
        content: Value,
        continues: bool,
        overrides: &Overrides,
        output: &Output,
    ) -> Result<(Plan, JobHandle), NodeError> {
        let (planner, session) = (&self.planner, &self.session);
        let rules = planner.rules_with(session, overrides.clone())?;
        let plan = planner.user_turn(session, &mut self.attachments, content, continues, rules)?;
        let hints = Hints {
            turn_starts: Vec::new(),
            ..self.prefetch.hints_for(&plan)
        };
        let (seed, interrupt) = (self.prefetch.seed(), Some(&output.interrupt));
        let job = (self.submitter).generate(session, planner, &plan, hints, seed, interrupt)?;
        Ok((plan, job))
    }

    fn answer_stateless(
        &mut self,
        ask: Stateless,
        overrides: Overrides,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let began = Instant::now();
        let rules = self.planner.rules_with(&self.session, overrides)?;
        let plan = (self.planner).stateless(&self.session, &mut self.attachments, ask, rules)?;
        let turn = self.submit(Occasion::Stateless, plan, Overrides::new(), began, output)?;
        if self.session.history().messages().is_empty() {
            // The request uses the conversation's slot, and the next one will want its cache.
            self.prefetch.suspend(&self.session);
        }
        self.run(turn, output)
    }

    pub(super) fn regenerate(
        &mut self,
        overrides: Overrides,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let history = self.session.history_to_regenerate()?;
        self.answer_history(history, None, overrides, output)
    }

    /// Replies to a history that ends with a user message, or else holds the result of `call_id`.
    pub(super) fn answer_history(
        &mut self,
        history: History,
        call_id: Option<&str>,
        mut overrides: Overrides,
        output: &mut Output,
    ) -> Result<(), NodeError> {
        let began = Instant::now();
        // A forced call after every result would never end.
        if call_id.is_some() && self.session.rules().forces_call() {
            overrides.entry("tool_choice").or_insert("auto".into());
        }
        for (key, value) in self.session.loop_overrides() {
            overrides.entry(key).or_insert_with(|| value.clone());
        }
        let rules = self.planner.rules_with(&self.session, overrides.clone())?;
        let plan =
            (self.planner).turn(&self.session, &self.attachments, history, call_id, rules)?;
        let occasion = call_id.map_or(Occasion::Regeneration, |_| Occasion::ToolResult);
        let turn = self.submit(occasion, plan, overrides, began, output)?;
        self.run(turn, output)
    }

    fn submit(
        &mut self,
        occasion: Occasion,
        plan: Plan,
        overrides: Overrides,
        began: Instant,
        output: &Output,
    ) -> Result<Turn, NodeError> {
        let (hints, interrupt) = (Hints::default(), Some(&output.interrupt));
        self.prefetch.stop();
        let job =
            (self.submitter).generate(&self.session, &self.planner, &plan, hints, 0, interrupt)?;
        Ok(Turn {
            occasion,
            plan,
            job,
            overrides,
            began,
        })
    }

    fn run(&mut self, turn: Turn, output: &mut Output) -> Result<(), NodeError> {
        let Outcome {
            message,
            dropped_calls,
            stats,
        } = Emitter::new(&self.params, &self.loaded, &turn.plan, turn.began, output)
            .follow(turn.job);
        let is_interrupted = output.interrupt.is_raised();
        let has_acted =
            !dropped_calls.is_empty() || message.tool_calls.iter().any(|call| call.name != "say");
        let has_spoken = !message.content.is_empty() || !message.tool_calls.is_empty();
        // A turn that came to nothing leaves the conversation as it was.
        let has_happened = match turn.occasion {
            _ if has_acted || stats.is_err() => has_acted,
            Occasion::Regeneration => has_spoken || !is_interrupted,
            _ => true,
        };
        if !has_happened && turn.plan.history.is_some() {
            self.session.discard_reply();
        }
        if let Some(history) = turn.plan.history.filter(|_| has_happened) {
            if let Occasion::User(utterance) = turn.occasion {
                self.session.start_turn(utterance);
            }
            self.session.commit(Exchange {
                history,
                reply: message,
                dropped_calls,
                rules: turn.plan.rules,
                overrides: turn.overrides,
                is_interrupted,
            });
        }
        let stats = stats?;
        if let Some(report) = &self.steering_report {
            output.json(report.clone());
        }
        if self.params.emit_stats {
            output.json(stats);
        }
        Ok(())
    }
}
