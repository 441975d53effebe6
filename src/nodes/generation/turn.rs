//! Runs a started turn: its tokens become frames, and what was emitted goes into the session.

use std::time::Instant;

use engine::JobHandle;
use serde_json::Value;

use super::command::Overrides;
use super::emitter::{Emitter, Outcome};
use super::params::GenerationParams;
use super::plan::Plan;
use super::session::{Exchange, Session};
use super::transcript::Utterance;
use crate::nodes::NodeError;
use crate::nodes::common::Loaded;
use crate::nodes::frames::Output;

/// What a turn answers, which decides what is remembered of it.
pub enum TurnKind {
    /// With the message's text, if a recogniser sent it.
    User(Option<Utterance>),
    ToolResult,
    Regeneration,
    Stateless,
}

pub struct Turn {
    pub kind: TurnKind,
    pub plan: Plan,
    pub job: JobHandle,
    pub overrides: Overrides,
    pub began: Instant,
}

impl Turn {
    /// Gives the `turn_end` frame.
    pub fn run(
        self,
        params: &GenerationParams,
        loaded: &Loaded,
        session: &mut Session,
        output: &mut Output,
    ) -> Result<Value, NodeError> {
        let Outcome {
            message,
            dropped_calls,
            stats,
        } = Emitter::new(params, loaded, &self.plan, self.began, output).follow(self.job);
        let is_interrupted = output.interrupt.is_raised();
        let has_acted =
            !dropped_calls.is_empty() || message.tool_calls.iter().any(|call| call.name != "say");
        let has_spoken = !message.content.is_empty() || !message.tool_calls.is_empty();
        // A turn that came to nothing leaves the conversation as it was.
        let has_happened = match self.kind {
            _ if has_acted || stats.is_err() => has_acted,
            TurnKind::Regeneration => has_spoken || !is_interrupted,
            _ => true,
        };
        if !has_happened && self.plan.history.is_some() {
            session.discard_reply();
        }
        if let Some(history) = self.plan.history.filter(|_| has_happened) {
            if let TurnKind::User(utterance) = self.kind {
                session.start_turn(utterance);
            }
            session.commit(Exchange {
                history,
                reply: message,
                dropped_calls,
                rules: self.plan.rules,
                overrides: self.overrides,
                is_interrupted,
            });
        }
        stats
    }
}
