//! What goes into and out of a node, free of the ABI's types.

use engine::Interrupt;
use files::media::{Media, MediaError};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::NodeError;
use super::replies::Reply;
use super::request_id::RequestId;
use super::tensor::{Tensor, TensorFormat};
use crate::nodes::ErrorCode;

pub const SPOKEN_CHANNEL: &str = "tts";
pub const SENTINEL: &str = "<|text_end|>";
/// Far more than the longest context holds.
pub(crate) const MAX_TEXT_BYTES: usize = 16 << 20;
#[doc(hidden)]
#[deprecated(note = "`Input::from_text` applies the limit")]
pub const MOST_TEXT_BYTES: usize = MAX_TEXT_BYTES;
const MAX_JSON_DEPTH: usize = 100;
const AUX_PORT_KEY: &str = "__aux_port__";

pub enum Input {
    Text(String),
    Json(Map<String, Value>),
    Command(Command),
    Tensor(Tensor),
    Media(MediaFrame),
}

pub struct Command {
    pub name: String,
    pub payload: Map<String, Value>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MediaKind {
    Image,
    Video,
    Audio,
}

pub struct MediaFrame {
    pub kind: MediaKind,
    /// Put off, because most video frames are replaced before they are used.
    pub decode: Box<dyn FnOnce() -> Result<Media, MediaError> + Send>,
}

impl Input {
    pub fn from_text(text: String) -> Result<Self, NodeError> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(NodeError::too_large("text", text.len(), MAX_TEXT_BYTES));
        }
        check_no_nul(&text)?;
        Ok(Self::Text(text))
    }

    pub fn from_json(value: Value) -> Result<Self, NodeError> {
        check_json(&value, 0)?;
        let mut object = match value {
            Value::Object(object) => object,
            Value::String(text) => return Self::from_text(text),
            other => {
                let shown = super::params::abridged(&other);
                return Err(NodeError::input(format!(
                    "Json input must be an object, not {shown}"
                )));
            }
        };
        object.retain(|key, _| key != "participant" && !key.starts_with("participant."));

        if let Some(port) = object.shift_remove(AUX_PORT_KEY) {
            let payload = match object.shift_remove("payload") {
                Some(Value::Object(payload)) => payload,
                Some(Value::String(text)) => Map::from_iter([("text".into(), text.into())]),
                None | Some(Value::Null) => Map::new(),
                Some(Value::Array(args)) => Map::from_iter([("args".into(), args.into())]),
                Some(other) => Map::from_iter([("args".into(), json!([other]))]),
            };
            return Command::new(port, payload).map(Self::Command);
        }
        if let Some(name) = object.shift_remove("command") {
            return Command::new(name, object).map(Self::Command);
        }
        match object.get("kind").and_then(Value::as_str) {
            Some("tensor") => Tensor::from_json(object).map(Self::Tensor),
            _ => Ok(Self::Json(object)),
        }
    }

    /// Reads Text as a command if it is a command's Json envelope, for `text_commands`.
    pub fn with_text_commands(self) -> Self {
        if let Self::Text(text) = &self
            && let Ok(value @ Value::Object(_)) = serde_json::from_str(text)
            && let Ok(command @ Self::Command(_)) = Self::from_json(value)
        {
            return command;
        }
        self
    }

    pub(crate) fn take_request_id(&mut self) -> RequestId {
        match self {
            Self::Json(keys) | Self::Command(Command { payload: keys, .. }) => {
                RequestId::take_from(keys)
            }
            _ => RequestId::default(),
        }
    }

    /// The error for an input that a node has no use for.
    pub fn refuse(&self, expected: &str) -> NodeError {
        let what = match self {
            Self::Text(_) => "Text",
            Self::Json(_) => "this Json",
            Self::Command(_) => "this command",
            Self::Tensor(_) => "a tensor",
            Self::Media(_) => "an image, video or audio frame",
        };
        NodeError::input(format!("this node cannot use {what}; it takes {expected}"))
    }
}

impl Command {
    fn new(name: Value, payload: Map<String, Value>) -> Result<Self, NodeError> {
        match name {
            Value::String(name) => Ok(Self { name, payload }),
            other => {
                let shown = super::params::abridged(&other);
                Err(NodeError::input(format!(
                    "a command's name must be a string, not {shown}"
                )))
            }
        }
    }

    /// The payload's `key`, or its first positional argument.
    pub fn argument(&self, key: &str) -> Option<&Value> {
        let positional = || self.payload.get("args")?.get(0);
        self.payload.get(key).or_else(positional)
    }

    /// A string argument. A bare string payload counts too, which the host wraps as `text`.
    pub fn text(&self, key: &str) -> Result<&str, NodeError> {
        let value = self.argument(key).or_else(|| self.payload.get("text"));
        value
            .and_then(Value::as_str)
            .ok_or_else(|| self.lacks(key, "a string"))
    }

    pub fn lacks(&self, key: &str, kind: &str) -> NodeError {
        NodeError::input(format!("the command {} needs `{key}`, {kind}", self.name))
    }
}

fn check_no_nul(text: &str) -> Result<(), NodeError> {
    match text.find('\0') {
        Some(at) => Err(NodeError::input(format!(
            "the text holds a NUL byte at offset {at}"
        ))),
        None => Ok(()),
    }
}

fn check_json(value: &Value, depth: usize) -> Result<(), NodeError> {
    if depth > MAX_JSON_DEPTH {
        let message = format!("the Json is nested more than {MAX_JSON_DEPTH} levels deep");
        return Err(ErrorCode::TooLarge.error(message));
    }
    match value {
        Value::String(text) => check_no_nul(text),
        Value::Array(items) => items
            .iter()
            .try_for_each(|item| check_json(item, depth + 1)),
        Value::Object(object) => object.iter().try_for_each(|(key, item)| {
            check_no_nul(key).and_then(|()| check_json(item, depth + 1))
        }),
        _ => Ok(()),
    }
}

#[derive(Debug, Clone)]
pub enum Frame {
    Text {
        channel: String,
        text: String,
    },
    Json(Value),
    Tensor(Tensor, TensorFormat),
    /// The sentinel that closes a turn.
    EndOfText,
}

impl Frame {
    pub(crate) fn error_code(&self) -> Option<&str> {
        match self {
            Self::Json(frame) if frame["kind"] == "error" => frame["code"].as_str(),
            _ => None,
        }
    }
}

/// Where the frames of one call go.
pub struct Output<'a> {
    /// False once the host has closed the sink.
    pub deliver: &'a mut dyn FnMut(Frame) -> bool,
    pub interrupt: Interrupt,
}

impl Output<'_> {
    /// Blocks while the reader is behind. False if the frame was not delivered.
    pub fn send(&mut self, mut frame: Frame) -> bool {
        match &mut frame {
            Frame::Json(value) => RequestId::stamp(value),
            Frame::Tensor(tensor, _) => RequestId::stamp(&mut tensor.metadata),
            Frame::Text { .. } | Frame::EndOfText => {}
        }
        if !self.interrupt.is_raised() && (self.deliver)(frame) {
            return true;
        }
        self.interrupt.raise();
        false
    }

    pub fn json(&mut self, value: Value) -> bool {
        self.send(Frame::Json(value))
    }

    pub(crate) fn emit(&mut self, frame: impl Serialize) -> bool {
        self.json(json!(frame))
    }

    pub fn error(&mut self, error: &NodeError) -> bool {
        tracing::info!("sent the error {}", error.code);
        // It may quote the user.
        tracing::debug!("{error}");
        self.emit(Reply::Error {
            code: error.code,
            message: &error.message,
        })
    }
}
