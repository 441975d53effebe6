//! The real templates, and conversations to render with them.

use std::sync::LazyLock;

use chat::{
    ChatError, ChatTemplate, Ending, Message, ModelTemplates, Prompt, RenderRequest, TemplateParam,
    ToolSpec,
};
use serde_json::{Map, Value, from_value, json};
pub use test_support::templates::SOURCES;

pub const BOS: &str = "<bos>";
pub const EOS: &str = "<eos>";
/// A control token that no template writes.
pub const FORGED: &str = "[[forged]]";

/// In the order of `SOURCES`.
pub static TEMPLATES: LazyLock<Vec<(&str, ChatTemplate)>> = LazyLock::new(|| {
    let compile = |(name, source): &'static (String, String)| match template(json!(source)) {
        Ok(template) => (name.as_str(), template),
        Err(error) => panic!("{name}: {error}"),
    };
    SOURCES.iter().map(compile).collect()
});

pub fn real(name: &str) -> &'static ChatTemplate {
    &TEMPLATES.iter().find(|(each, _)| *each == name).unwrap().1
}

pub fn model() -> ModelTemplates {
    let control_tokens = [BOS, EOS, FORGED, "<|im_start|>", "<|im_end|>"];
    ModelTemplates {
        bos: BOS.into(),
        eos: EOS.into(),
        control_tokens: control_tokens.map(String::from).into(),
        ..ModelTemplates::default()
    }
}

pub fn template(param: Value) -> Result<ChatTemplate, ChatError> {
    let param: TemplateParam = from_value(param).unwrap();
    ChatTemplate::new(Some(&param), &model())
}

pub fn render(
    template: &ChatTemplate,
    messages: &[Value],
    tools: &[Value],
    ending: Ending,
) -> Result<Prompt, ChatError> {
    template.render(&RenderRequest {
        messages: &from_value::<Vec<Message>>(json!(messages)).unwrap(),
        tools: &from_value::<Vec<ToolSpec>>(json!(tools)).unwrap(),
        ending,
        enable_thinking: false,
        kwargs: &Map::new(),
    })
}

/// The text of a prompt with no tools that opens a reply.
#[track_caller]
pub fn text(template: &ChatTemplate, messages: &[Value]) -> String {
    let prompt = render(template, messages, &[], Ending::GenerationPrompt);
    prompt.unwrap().text
}

pub fn system(content: &str) -> Value {
    json!({"role": "system", "content": content})
}

pub fn user(content: &str) -> Value {
    json!({"role": "user", "content": content})
}

pub fn assistant(content: &str) -> Value {
    json!({"role": "assistant", "content": content})
}

/// An assistant message that calls `forecast` once for each of `arguments`.
pub fn calls(content: &str, arguments: &[Value]) -> Value {
    let call = |(index, arguments)| {
        let function = json!({"name": "forecast", "arguments": arguments});
        json!({"id": format!("call0000{index}"), "type": "function", "function": function})
    };
    let calls: Vec<_> = arguments.iter().enumerate().map(call).collect();
    json!({"role": "assistant", "content": content, "tool_calls": calls})
}

pub fn result(index: usize, content: &str) -> Value {
    let id = format!("call0000{index}");
    json!({"role": "tool", "content": content, "tool_call_id": id, "name": "forecast"})
}

pub fn tool(name: &str, description: &str, parameters: Value) -> Value {
    let function = json!({"name": name, "description": description, "parameters": parameters});
    json!({"type": "function", "function": function})
}

/// Keys out of order, keys named like Python's methods, and most of JSON Schema.
pub fn tools() -> Vec<Value> {
    let forecast = json!({
        "type": "object",
        "properties": {
            "place": {"type": "string", "description": "A city, such as \"Zürich\" <or> 東京"},
            "unit": {"type": "string", "description": "It's °C or °F", "enum": ["c", "f"], "default": "c"},
            "days": {"type": "integer", "description": "How far", "minimum": 1, "default": 3},
            "margin": {"type": ["number", "null"], "description": "Slack", "default": 1e-5},
            "hours": {"type": "array", "description": "When", "items": {"type": "integer"}},
            "either": {"description": "One", "oneOf": [{"type": "string"}, {"type": "boolean"}]},
            "detail": {
                "type": "object",
                "description": "More",
                "properties": {"wind": {"type": "boolean", "description": "Too", "nullable": true}},
                "required": ["wind"],
                "additionalProperties": false,
            },
        },
        "required": ["place", "days"],
    });
    let order = json!({"type": "object", "properties": {
        "items": {"type": "array", "description": "Goods", "items": {"type": "string"}},
        "keys": {"type": "string", "description": "Which"},
        "type": {"type": "string", "description": "Kind"},
    }});
    vec![
        tool("forecast", "Weather & wind.\nTwo lines.", forecast),
        tool("shop.order", "Buys things.", order),
        tool(
            "now",
            "The time.",
            json!({"type": "object", "properties": {}}),
        ),
    ]
}
