//! The shapes of input that ask for a reply.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::field::Field;
use crate::nodes::NodeError;
use crate::nodes::generation::params::{Overrides, keep_seed_zero, translate};
use crate::nodes::params::abridged;

#[derive(Default, Deserialize)]
#[serde(default)]
struct RequestFrame {
    /// The first of these three that is there counts. `content` may be OpenAI's content parts.
    prompt: Field<String>,
    text: Field<String>,
    content: Field<String>,
    raw: Field<bool>,
    messages: Option<Value>,
    prefix: Field<String>,
    suffix: Field<String>,
    n: Option<Value>,
    #[serde(flatten)]
    overrides: Overrides,
}

#[derive(Clone)]
pub enum Ask {
    /// A user turn of the conversation.
    Text(String),
    /// The same, as OpenAI's content parts.
    Parts(Value),
    Stateless(Stateless),
}

#[derive(Clone)]
pub enum Stateless {
    Messages(Value),
    Raw(String),
    Infill { prefix: String, suffix: String },
}

pub struct Request {
    pub ask: Ask,
    pub overrides: Overrides,
}

impl Request {
    pub fn from_text(text: String) -> Self {
        Self {
            ask: Ask::Text(text),
            overrides: Map::new(),
        }
    }

    pub fn from_json(frame: Map<String, Value>) -> Result<Self, NodeError> {
        let frame: RequestFrame = serde_json::from_value(frame.into()).map_err(NodeError::input)?;
        frame.interpret().map_err(NodeError::input)
    }
}

impl RequestFrame {
    fn interpret(mut self) -> Result<Request, String> {
        let is_raw = self.raw.optional("raw", "a boolean")?.unwrap_or(false);
        if let Some(count) = self.n.filter(|count| count != 1) {
            return Err(format!("`n` is {}, but must be 1", abridged(&count)));
        }
        let texts = [
            ("prompt", self.prompt),
            ("text", self.text),
            ("content", self.content),
        ];
        let text = texts.into_iter().find(|(_, text)| text.is_present());
        let ends = (self.prefix.is_present(), self.suffix.is_present());
        let ask = match (self.messages, ends, text) {
            (Some(messages), ..) => Ask::Stateless(Stateless::Messages(messages)),
            (None, (true, true), _) => Ask::Stateless(Stateless::Infill {
                prefix: self.prefix.required("prefix", "a string")?,
                suffix: self.suffix.required("suffix", "a string")?,
            }),
            (None, (false, false), Some((key, text))) => match text {
                Field::Wrong(parts @ Value::Array(_)) if !is_raw && key == "content" => {
                    Ask::Parts(parts)
                }
                _ if is_raw => Ask::Stateless(Stateless::Raw(text.required(key, "a string")?)),
                _ => Ask::Text(text.required(key, "a string")?),
            },
            _ => {
                return Err(
                    "Json input needs `prompt`, `text` or `content`; or `messages`; or both \
                            `prefix` and `suffix`; or `command`"
                        .into(),
                );
            }
        };
        translate(&mut self.overrides);
        if matches!(ask, Ask::Stateless(Stateless::Messages(_))) {
            keep_seed_zero(&mut self.overrides);
        }
        Ok(Request {
            ask,
            overrides: self.overrides,
        })
    }
}

pub fn empty_input() -> NodeError {
    NodeError::input("the input text is empty")
}
