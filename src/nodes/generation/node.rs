//! Routes the generation node's inputs.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use engine::Steering;
use serde_json::Value;

use super::dialogue::{Dialogue, Pace};
use super::params::GenerationParams;
use super::protocol::{Detection, Incoming};
use super::turn_taker::TurnTaker;
use crate::nodes::common::Loaded;
use crate::nodes::frames::{Input, MediaKind, Output};
use crate::nodes::request_id::RequestId;
use crate::nodes::{ErrorCounter, Node, NodeError};

pub struct GenerationNode {
    dialogue: Dialogue,
    turn_taker: Option<TurnTaker>,
    text_commands: bool,
    /// A detector sends its audio after each report.
    has_detector: bool,
}

impl Node for GenerationNode {
    const TYPE: &'static str = "LlamaCppGenerationNode";
    const SPEAKS: bool = true;

    type Params = GenerationParams;

    fn configure(params: Value) -> Result<Self::Params, NodeError> {
        let params: GenerationParams = crate::nodes::params::parse(params)?;
        params.check()?;
        Ok(params)
    }

    fn start(params: &Self::Params) -> Result<Self, NodeError> {
        let turn_taker = TurnTaker::new(params);
        Ok(Self {
            dialogue: Dialogue::open(params)?,
            text_commands: params.common.text_commands,
            has_detector: turn_taker.is_some(),
            turn_taker,
        })
    }

    fn error_counter(&self) -> Option<ErrorCounter> {
        Some(self.loaded().metrics.error_counter())
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        let mut input = if self.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        // A command that came as Text shows its id only now.
        let request = input.take_request_id().or(RequestId::current());
        let route = || request.scope(|| self.route(Incoming::read(input)?, output));
        // The node outlives a panic, so a reply that it has hit must not.
        let result = catch_unwind(AssertUnwindSafe(route)).unwrap_or_else(|panic| {
            self.dialogue.abandon();
            resume_unwind(panic)
        });
        self.dialogue.release_media();
        result
    }

    fn prepare(&mut self) {
        self.dialogue.work_ahead();
        self.dialogue.release_media();
    }

    fn is_replying(&self) -> bool {
        self.dialogue.is_replying()
    }
}

impl GenerationNode {
    pub(in crate::nodes) fn loaded(&self) -> &Loaded {
        self.dialogue.loaded()
    }

    /// Loads the model again if a device under it was lost. The conversation stays.
    pub(in crate::nodes) fn recover(&mut self) -> Result<(), NodeError> {
        self.dialogue.recover()
    }

    pub(in crate::nodes) fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        self.dialogue.hookable_layer(layer)
    }

    /// Steers the next turns. Each of them emits `report` before its sentinel.
    pub(in crate::nodes) fn set_steering(
        &mut self,
        steering: Option<Arc<Steering>>,
        report: Value,
    ) {
        self.dialogue.set_steering(steering, report);
    }

    fn route(&mut self, incoming: Incoming, output: &mut Output) -> Result<(), NodeError> {
        let dialogue = &mut self.dialogue;
        if let Incoming::Media(frame) = &incoming
            && frame.kind == MediaKind::Audio
            && self.has_detector
            && !dialogue.reads_audio()
        {
            return Ok(());
        }
        if let Some(turn_taker) = &mut self.turn_taker {
            return turn_taker.handle(incoming, dialogue, output);
        }
        match incoming {
            Incoming::Command(command) => dialogue.obey(command, Pace::InCall, output)?,
            Incoming::Request(request) => dialogue.answer(request, Pace::InCall, output),
            Incoming::Transcript(transcript) => dialogue.hear(transcript, output)?,
            Incoming::Media(frame) => {
                if let Err(error) = dialogue.attach(frame) {
                    dialogue.refuse(&error, output);
                }
            }
            Incoming::BadTurn(error) | Incoming::BadFinal(error) => dialogue.refuse(&error, output),
            Incoming::Detection(Ok(Detection::Report(_))) => self.has_detector = true,
            Incoming::Detection(_) | Incoming::Foreign => {}
        }
        Ok(())
    }
}
