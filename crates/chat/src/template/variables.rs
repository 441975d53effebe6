//! The variables that `transformers` gives a chat template.

use minijinja::Value;
use minijinja::value::Serde;
use serde_json::{Map, Value as Json};

use crate::{Message, ToolCall};

/// How a template wants a message's fields.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Shape {
    /// Content is `[{"type": "text", "text": ...}]`, not a string.
    pub typed_content: bool,
    /// Arguments are JSON text, not an object.
    pub string_arguments: bool,
    /// A message with calls and no text has content `None`, not `""`.
    pub null_content: bool,
    /// Tools are JSON text in `functions`, beside the date in `datetime`.
    pub functions_as_text: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Variables<'a> {
    pub messages: &'a [Message],
    pub tools: &'a [Json],
    pub add_generation_prompt: bool,
    pub enable_thinking: bool,
    pub bos: &'a str,
    pub eos: &'a str,
    pub kwargs: &'a Map<String, Json>,
}

impl Variables<'_> {
    pub fn to_value(self, shape: Shape) -> Value {
        let defaults = [
            ("bos_token", Value::from(self.bos)),
            ("eos_token", self.eos.into()),
            ("enable_thinking", self.enable_thinking.into()),
            ("documents", ().into()),
        ];
        let functions = shape.functions_as_text.then(|| {
            let functions = self.tools.iter().map(|tool| tool["function"].clone());
            let today = jiff::ZonedDateTime::now().strftime("%b %d %Y").to_string();
            [
                (
                    "functions",
                    format!("{:#}", Json::from_iter(functions)).into(),
                ),
                ("datetime", today.into()),
            ]
        });
        let defaults = defaults.into_iter().chain(functions.into_iter().flatten());
        let kwargs = (self.kwargs.iter()).map(|(name, value)| (name.as_str(), Serde(value).into()));
        let messages = self.messages.iter().map(|each| message(each, shape));
        let tools = (!self.tools.is_empty()).then_some(self.tools);
        let fixed = [
            ("messages", messages.collect()),
            ("tools", Serde(tools).into()),
            ("add_generation_prompt", self.add_generation_prompt.into()),
        ];
        Value::from_pairs(defaults.chain(kwargs).chain(fixed))
    }
}

/// Absent fields are left out, because templates test for them with `in`.
fn message(message: &Message, shape: Shape) -> Value {
    let has_calls = !message.tool_calls.is_empty();
    let text = message.content.as_str();
    let content = if shape.null_content && has_calls && text.is_empty() {
        Value::from(())
    } else if shape.typed_content {
        Value::from(vec![Value::from_pairs([("type", "text"), ("text", text)])])
    } else {
        Value::from(text)
    };
    let calls = message.tool_calls.iter().map(|each| call(each, shape));
    let optional = |field: &Option<String>| field.as_deref().map(Value::from);
    let fields = [
        ("role", Some(message.role.as_str().into())),
        ("content", Some(content)),
        ("reasoning_content", optional(&message.reasoning)),
        ("reasoning", optional(&message.reasoning)),
        ("thinking", optional(&message.reasoning)),
        ("tool_calls", has_calls.then(|| calls.collect())),
        ("tool_call_id", optional(&message.tool_call_id)),
        ("name", optional(&message.name)),
    ];
    Value::from_pairs((fields.into_iter()).filter_map(|(name, value)| Some((name, value?))))
}

fn call(call: &ToolCall, shape: Shape) -> Value {
    let arguments = if shape.string_arguments {
        Value::from(call.arguments.to_string())
    } else {
        Serde(&call.arguments).into()
    };
    let function = Value::from_pairs([("name", Value::from(&call.name)), ("arguments", arguments)]);
    Value::from_pairs([
        ("id", Value::from(&call.id)),
        ("type", "function".into()),
        ("function", function),
    ])
}
