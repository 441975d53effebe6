//! The shapes of input that ask for a reply.

use serde_json::{Map, Value};

use crate::nodes::NodeError;
use crate::nodes::params::abridged;

const TEXT_KEYS: [&str; 3] = ["prompt", "text", "content"];
/// Parts of an OpenAI request that have no bearing on the reply.
const IGNORED_KEYS: [&str; 7] = [
    "model",
    "stream",
    "stream_options",
    "user",
    "metadata",
    "store",
    "role",
];

pub enum Ask {
    /// A user turn of the conversation: a string, or OpenAI's content parts.
    Turn(Value),
    Stateless(Stateless),
}

pub enum Stateless {
    Messages(Value),
    Raw(String),
    Infill { prefix: String, suffix: String },
}

pub struct Request {
    pub ask: Ask,
    pub overrides: Map<String, Value>,
}

impl Request {
    pub fn from_text(text: String) -> Self {
        Self {
            ask: Ask::Turn(text.into()),
            overrides: Map::new(),
        }
    }

    pub fn from_json(mut input: Map<String, Value>) -> Result<Self, NodeError> {
        let mut take = |key: &str| input.shift_remove(key).filter(|value| !value.is_null());
        let content = TEXT_KEYS.map(|key| take(key).map(|value| (key, value)));
        let content = content.into_iter().flatten().next();
        let is_raw = match take("raw") {
            None => false,
            Some(Value::Bool(is_raw)) => is_raw,
            Some(other) => return Err(wrong("raw", &other, "a boolean")),
        };
        if let Some(count) = take("n").filter(|count| count != 1) {
            return Err(wrong("n", &count, "1"));
        }
        let ask = match (take("messages"), take("prefix"), take("suffix"), content) {
            (Some(messages), ..) => Ask::Stateless(Stateless::Messages(messages)),
            (None, Some(prefix), Some(suffix), _) => Ask::Stateless(Stateless::Infill {
                prefix: string("prefix", prefix)?,
                suffix: string("suffix", suffix)?,
            }),
            (None, None, None, Some((key, value))) => match value {
                Value::Array(_) if !is_raw && key == "content" => Ask::Turn(value),
                _ if is_raw => Ask::Stateless(Stateless::Raw(string(key, value)?)),
                _ => Ask::Turn(string(key, value)?.into()),
            },
            _ => {
                return Err(NodeError::input(
                    "Json input needs `prompt`, `text` or `content`; or `messages`; or both \
                     `prefix` and `suffix`; or `command`",
                ));
            }
        };
        if let Some(kwargs) = take("chat_template_kwargs") {
            input.entry("template_kwargs").or_insert(kwargs);
        }
        input.retain(|key, _| !IGNORED_KEYS.contains(&key.as_str()));
        Ok(Self {
            ask,
            overrides: input,
        })
    }
}

fn string(key: &str, value: Value) -> Result<String, NodeError> {
    match value {
        Value::String(text) => Ok(text),
        other => Err(wrong(key, &other, "a string")),
    }
}

fn wrong(key: &str, value: &Value, allowed: &str) -> NodeError {
    NodeError::input(format!(
        "`{key}` is {}, but must be {allowed}",
        abridged(value)
    ))
}

pub fn empty_input() -> NodeError {
    NodeError::input("the input text is empty")
}
