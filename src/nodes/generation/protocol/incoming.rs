//! Tells what an input is.

use serde_json::{Map, Value};

use super::command::Command;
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
    /// Another node's frame, which asks nothing.
    Foreign,
    /// A bad frame that asked for a turn, so its error is followed by the sentinel.
    BadTurn(NodeError),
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
            Some(Err((Stage::Final, error))) => Self::BadTurn(error),
            None if is_foreign(&frame) => Self::Foreign,
            None => match mistyped_transcript(&frame) {
                Some(problem) => Self::BadTurn(NodeError::input(problem)),
                None => Request::from_json(frame).map_or_else(Self::BadTurn, Self::Request),
            },
        })
    }
}
