//! The generation node's commands, parsed.

use chat::{ChatError, ToolSpec, Toolbox};
use serde_json::{Map, Value};

use crate::nodes::frames::Command as Envelope;
use crate::nodes::{NodeError, params};

/// For the error that an unknown command gets.
pub const NAMES: [&str; 17] = [
    "system_prompt",
    "context",
    "reset",
    "rollback",
    "regenerate",
    "partial",
    "heard",
    "tool_result",
    "register_tool",
    "enable_tool",
    "disable_tool",
    "set_active_tools",
    "set_sampling",
    "save",
    "load",
    "history",
    "render",
];

/// Params for one turn.
pub type Overrides = Map<String, Value>;

pub enum Command {
    SystemPrompt(String),
    Context(String),
    Reset,
    Rollback(usize),
    Regenerate(Overrides),
    Partial(String),
    Heard(String),
    ToolResult {
        id: String,
        content: String,
        overrides: Overrides,
    },
    Tools(ToolChange),
    SetSampling(Overrides),
    Save(String),
    Load(String),
    History,
    Render(Map<String, Value>),
    Info,
    /// It asks nothing of this node.
    Ignored,
    /// A command of every node, or an unknown one.
    Other(Envelope),
}

pub enum ToolChange {
    Register(Box<ToolSpec>),
    Enable(String),
    Disable(String),
    SetActive(Option<Vec<String>>),
}

impl Command {
    pub fn parse(envelope: Envelope) -> Result<Self, NodeError> {
        let text = |key| envelope.text(key).map(str::to_owned);
        Ok(match envelope.name.as_str() {
            "system_prompt" | "set_system_prompt" => Self::SystemPrompt(text("text")?),
            "context" | "set_context" | "set_system_augmentation" => Self::Context(text("text")?),
            "reset" | "reset_history" => Self::Reset,
            "rollback" => Self::Rollback(turn_count(&envelope)?),
            "regenerate" => Self::Regenerate(overrides(envelope, &[])),
            "partial" => Self::Partial(text("text")?),
            "heard" => Self::Heard(text("text")?),
            "tool_result" => tool_result(envelope)?,
            "register_tool" => Self::Tools(ToolChange::Register(tool_spec(&envelope)?)),
            "enable_tool" => Self::Tools(ToolChange::Enable(text("name")?)),
            "disable_tool" => Self::Tools(ToolChange::Disable(text("name")?)),
            "set_active_tools" => Self::Tools(ToolChange::SetActive(tool_names(&envelope)?)),
            "set_sampling" => Self::SetSampling(nested_or_all(envelope, "params")),
            "save" => Self::Save(text("name")?),
            "load" => Self::Load(text("name")?),
            "history" => Self::History,
            "render" => Self::Render(nested_or_all(envelope, "input")),
            "info" => Self::Info,
            // The host has already dropped the call that a barge-in means.
            "barge_in" | "set_steering" => Self::Ignored,
            _ => Self::Other(envelope),
        })
    }
}

impl ToolChange {
    pub fn apply(self, toolbox: &mut Toolbox) -> Result<(), ChatError> {
        match self {
            Self::Register(spec) => toolbox.register(*spec),
            Self::Enable(name) => toolbox.enable(&name),
            Self::Disable(name) => toolbox.disable(&name),
            Self::SetActive(names) => toolbox.set_active(names),
        }
    }
}

fn nested_or_all(envelope: Envelope, key: &str) -> Map<String, Value> {
    let nested = envelope.argument(key).and_then(Value::as_object).cloned();
    nested.unwrap_or(envelope.payload)
}

fn overrides(envelope: Envelope, own_keys: &[&str]) -> Overrides {
    let mut payload = envelope.payload;
    payload.retain(|key, _| !own_keys.contains(&key.as_str()) && key != "text" && key != "args");
    payload
}

fn turn_count(envelope: &Envelope) -> Result<usize, NodeError> {
    let count = match envelope.argument("turns") {
        None | Some(Value::Null) => Some(1),
        Some(count) => count.as_u64(),
    };
    count
        .map(|count| count as usize)
        .ok_or_else(|| envelope.lacks("turns", "an integer of 0 or more"))
}

fn tool_result(envelope: Envelope) -> Result<Command, NodeError> {
    let payload = &envelope.payload;
    let id = (payload.get("id").or(payload.get("tool_call_id")))
        .and_then(Value::as_str)
        .ok_or_else(|| envelope.lacks("id", "a string"))?;
    Ok(Command::ToolResult {
        id: id.to_owned(),
        content: match payload.get("content") {
            Some(Value::String(text)) => text.clone(),
            Some(other) => other.to_string(),
            None => return Err(envelope.lacks("content", "a string or Json")),
        },
        overrides: overrides(envelope, &["id", "tool_call_id", "content", "tool", "name"]),
    })
}

fn tool_spec(envelope: &Envelope) -> Result<Box<ToolSpec>, NodeError> {
    let spec = envelope.argument("spec").cloned();
    params::parse(spec.unwrap_or_else(|| envelope.payload.clone().into()))
        .map(Box::new)
        .map_err(|error| error.about("the tool's `spec`"))
}

fn tool_names(envelope: &Envelope) -> Result<Option<Vec<String>>, NodeError> {
    let positional = || match envelope.payload.get("args")? {
        Value::Array(args) if args.first().is_some_and(|first| !first.is_string()) => args.first(),
        names => Some(names),
    };
    (envelope.payload.get("names").or_else(positional))
        .and_then(|names| serde_json::from_value(names.clone()).ok())
        .ok_or_else(|| envelope.lacks("names", "a list of strings, or null for all"))
}
