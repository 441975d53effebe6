//! Tells what an input is.

use serde_json::{Map, Value};

use super::command::Command;
use super::detector::Detection;
use super::foreign::{is_foreign, mistyped_transcript};
use super::request::Request;
use super::transcript::{Stage, Transcript};
use crate::nodes::NodeError;
use crate::nodes::frames::{Input, MediaFrame};

pub enum Incoming {
    Command(Command),
    Media(MediaFrame),
    Transcript(Transcript),
    Request(Request),
    /// Only a node that takes turns has to mind a bad one.
    Detection(Result<Detection, NodeError>),
    /// Another node's frame, which asks nothing.
    Foreign,
    /// A bad frame that asked for a turn, so its error is followed by the sentinel.
    BadTurn(NodeError),
    /// A recogniser's bad final, which asks for a turn unless the node takes turns itself.
    BadFinal(NodeError),
}

impl Incoming {
    /// An error is for a bad frame that asked for no turn.
    pub fn read(input: Input) -> Result<Self, NodeError> {
        Ok(match input {
            Input::Command(envelope) => Self::Command(Command::read(envelope)?),
            Input::Media(frame) => Self::Media(frame),
            Input::Text(text) => Self::Request(Request::from_text(text)),
            Input::Json(frame) => Self::from_json(frame)?,
            Input::Tensor(_) => Self::BadTurn(input.refuse("Text, Json or a command")),
        })
    }

    fn from_json(frame: Map<String, Value>) -> Result<Self, NodeError> {
        Ok(match Transcript::read(&frame) {
            Some(Ok(transcript)) => Self::Transcript(transcript),
            Some(Err((Stage::Partial, error))) => return Err(error),
            Some(Err((Stage::Final, error))) => Self::BadFinal(error),
            None if let Some(detection) = Detection::read(&frame) => Self::Detection(detection),
            None if is_foreign(&frame) => Self::Foreign,
            None => match mistyped_transcript(&frame) {
                Some(problem) => Self::BadFinal(NodeError::input(problem)),
                None => Request::from_json(frame).map_or_else(Self::BadTurn, Self::Request),
            },
        })
    }
}
