//! One message of a conversation, read and written in OpenAI's shape.

use std::hash::{BuildHasher, RandomState};

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};

/// Stands in a message's content where an image or a sound goes.
pub const MEDIA_MARKER: &str = "<__media__>";

pub(super) const SYSTEM: &str = "system";
pub(super) const DEVELOPER: &str = "developer";
pub(super) const USER: &str = "user";
pub(super) const ASSISTANT: &str = "assistant";
pub(super) const TOOL: &str = "tool";

/// Mistral's templates accept only ids of this many letters and digits.
pub(super) const CALL_ID_LENGTH: usize = 9;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "WireMessage")]
pub struct Message {
    pub role: String,
    pub content: String,
    #[serde(rename = "reasoning_content", skip_serializing_if = "Option::is_none")]
    pub reasoning: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tool_calls: Vec<ToolCall>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool_call_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Opaque ids, one for each [`MEDIA_MARKER`] in `content`. With none, a marker is plain text.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub media: Vec<String>,
}

impl Message {
    pub fn new(role: &str, content: impl Into<String>) -> Self {
        Self {
            role: role.to_owned(),
            content: content.into(),
            ..Self::default()
        }
    }

    pub fn tool_result(call: &ToolCall, content: String) -> Self {
        Self {
            tool_call_id: Some(call.id.clone()),
            name: Some(call.name.clone()),
            ..Self::new(TOOL, content)
        }
    }

    pub(super) fn is(&self, role: &str) -> bool {
        self.role == role
    }

    pub(super) fn answers(&self, call: &ToolCall) -> bool {
        self.tool_call_id.as_ref() == Some(&call.id)
    }

    pub(super) fn is_blank(&self) -> bool {
        self.content.is_empty() && self.tool_calls.is_empty()
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "WireCall")]
pub struct ToolCall {
    /// Empty when a request gave none; rendering then pairs calls and results by their order.
    pub id: String,
    pub name: String,
    pub arguments: Value,
}

impl ToolCall {
    /// A call with a fresh id.
    pub fn new(name: impl Into<String>, arguments: Value) -> Self {
        Self {
            id: call_id(RandomState::new().hash_one(())),
            name: name.into(),
            arguments,
        }
    }
}

pub(super) fn call_id(mut number: u64) -> String {
    const DIGITS: &[u8; 62] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
    let next_digit = |_| {
        let digit = DIGITS[(number % 62) as usize];
        number /= 62;
        char::from(digit)
    };
    (0..CALL_ID_LENGTH).map(next_digit).collect()
}

impl Serialize for ToolCall {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let function = json!({"name": self.name, "arguments": self.arguments.to_string()});
        json!({"id": self.id, "type": "function", "function": function}).serialize(serializer)
    }
}

#[derive(Deserialize)]
#[serde(expecting = "a message: an object with role and content")]
struct WireMessage {
    role: String,
    #[serde(default)]
    content: Value,
    reasoning_content: Option<String>,
    reasoning: Option<String>,
    thinking: Option<String>,
    tool_calls: Option<Vec<ToolCall>>,
    /// The older form of one call.
    function_call: Option<ToolCall>,
    tool_call_id: Option<String>,
    name: Option<String>,
    media: Option<Vec<String>>,
}

impl TryFrom<WireMessage> for Message {
    type Error = String;

    fn try_from(wire: WireMessage) -> Result<Self, String> {
        if wire.role.is_empty() {
            return Err("role is empty".into());
        }
        let mut thoughts = None;
        let content = match wire.content {
            Value::Null => String::new(),
            Value::String(text) => text,
            Value::Array(parts) => {
                let (reasoning, text): (Vec<_>, _) = parts.iter().partition(|it| is_reasoning(it));
                thoughts = reasoning
                    .into_iter()
                    .filter_map(part_reasoning)
                    .reduce(|a, b| a + "\n" + &b);
                joined(text)?
            }
            result if wire.role == TOOL => result.to_string(),
            _ => return Err("content must be a string, a list of parts or null".into()),
        };
        Ok(Self {
            role: wire.role,
            content,
            reasoning: wire
                .reasoning_content
                .or(wire.thinking)
                .or(wire.reasoning)
                .or(thoughts),
            tool_calls: (wire.tool_calls.into_iter().flatten())
                .chain(wire.function_call)
                .collect(),
            tool_call_id: wire.tool_call_id,
            name: wire.name,
            media: wire.media.unwrap_or_default(),
        })
    }
}

fn is_reasoning(part: &Value) -> bool {
    matches!(
        part["type"].as_str(),
        Some("thinking" | "reasoning" | "redacted_thinking")
    )
}

/// It is a string, or else parts of its own.
fn part_reasoning(part: &Value) -> Option<String> {
    let mut places = ["thinking", "reasoning", "text", "content", "summary"].iter();
    places.find_map(|&key| match &part[key] {
        Value::String(text) => Some(text.clone()),
        Value::Array(parts) => joined(parts.iter().collect()).ok(),
        _ => None,
    })
}

/// With a line break between two texts, and none beside an image or a clip.
fn joined(parts: Vec<&Value>) -> Result<String, String> {
    let mut content = String::new();
    for part in parts {
        let text = part_text(part)?;
        let meets_media = content.ends_with(MEDIA_MARKER) || text.starts_with(MEDIA_MARKER);
        if !(content.is_empty() || text.is_empty() || meets_media) {
            content.push('\n');
        }
        content.push_str(text);
    }
    Ok(content)
}

fn part_text(part: &Value) -> Result<&str, String> {
    let text = (part.as_str())
        .or_else(|| part["text"].as_str())
        .or_else(|| part["refusal"].as_str());
    text.ok_or_else(|| format!("a content part of type {} has no text", part["type"]))
}

#[derive(Deserialize)]
#[serde(expecting = "a tool call: an object with id and function")]
struct WireCall {
    id: Option<String>,
    function: Option<WireFunction>,
    #[serde(flatten)]
    flat: WireFunction,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with name and arguments")]
struct WireFunction {
    name: Option<String>,
    #[serde(default)]
    arguments: Value,
}

impl TryFrom<WireCall> for ToolCall {
    type Error = String;

    fn try_from(wire: WireCall) -> Result<Self, String> {
        let function = wire.function.unwrap_or(wire.flat);
        let name = function.name.ok_or("a tool call needs function.name")?;
        let arguments = match function.arguments {
            Value::Null => json!({}),
            Value::String(text) if text.trim().is_empty() => json!({}),
            Value::String(text) => serde_json::from_str(&text)
                .map_err(|error| format!("the arguments of {name:?} are not JSON: {error}"))?,
            value => value,
        };
        Ok(Self {
            id: wire.id.unwrap_or_default(),
            name,
            arguments,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(value: Value) -> Result<Message, String> {
        serde_json::from_value(value).map_err(|error| error.to_string())
    }

    #[test]
    fn reads_back_what_it_writes() {
        let message = Message {
            reasoning: Some("why".into()),
            tool_calls: vec![ToolCall::new("f", json!({"z": 1, "a": [true]}))],
            media: vec!["picture".into()],
            ..Message::new(ASSISTANT, MEDIA_MARKER)
        };
        let written = json!(message);
        let function = &written["tool_calls"][0]["function"];
        assert_eq!(function["arguments"], r#"{"z":1,"a":[true]}"#);
        assert_eq!(read(written), Ok(message));
    }

    #[test]
    fn reads_null_content_and_text_parts() {
        let null = json!({"role": "assistant", "content": null, "tool_calls": null});
        assert_eq!(read(null), Ok(Message::new(ASSISTANT, "")));
        let parts = json!({"role": "user", "content": [{"type": "text", "text": "a"}, "b"]});
        assert_eq!(read(parts), Ok(Message::new(USER, "a\nb")));
    }

    #[test]
    fn names_what_is_wrong() {
        let call = json!({"function": {"name": "f", "arguments": "{"}});
        for (message, cause) in [
            (json!({"content": "x"}), "role"),
            (json!({"role": "user", "content": 3}), "content must be"),
            (
                json!({"role": "user", "content": [{"type": "file"}]}),
                "file",
            ),
            (
                json!({"role": "assistant", "tool_calls": [call]}),
                "not JSON",
            ),
        ] {
            assert!(read(message).unwrap_err().contains(cause), "{cause}");
        }
    }

    #[test]
    fn ids_are_nine_alphanumerics_and_differ() {
        let [a, b] = [(); 2].map(|()| ToolCall::new("f", json!({})).id);
        assert!(a.len() == 9 && a.bytes().all(|byte| byte.is_ascii_alphanumeric()));
        assert_ne!(a, b);
    }
}
