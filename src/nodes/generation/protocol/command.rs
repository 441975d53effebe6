//! The generation node's commands.

use chat::ToolDeclaration;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::envelope::{Misread, Reader};
use super::field::Field;
use crate::nodes::frames::Command as Envelope;
use crate::nodes::generation::params::{Overrides, translate};
use crate::nodes::{NodeError, params};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    #[serde(alias = "set_system_prompt")]
    SystemPrompt {
        text: String,
    },
    #[serde(alias = "set_context", alias = "set_system_augmentation")]
    Context {
        text: String,
    },
    #[serde(alias = "reset_history")]
    Reset,
    Rollback {
        turns: Option<usize>,
    },
    Regenerate(TurnOverrides),
    Partial {
        text: String,
    },
    Heard {
        text: String,
    },
    EndOfTurn {
        text: String,
    },
    Playback {
        playing: bool,
    },
    Speak {
        text: String,
    },
    Respond {
        instructions: Option<String>,
    },
    Append(Payload),
    ToolResult(ToolResult),
    RegisterTool(Payload),
    EnableTool {
        name: String,
    },
    DisableTool {
        name: String,
    },
    SetActiveTools(ToolNames),
    SetSampling(Payload),
    Save {
        name: String,
    },
    Load {
        name: String,
    },
    History,
    Render(Payload),
    Info,
    /// The host has already dropped the call that it means.
    BargeIn,
    /// It is for the steering node.
    SetSteering,
    /// A command of every node, or an unknown one.
    #[serde(skip)]
    Other(Envelope),
}

impl Command {
    /// For the error that an unknown command gets.
    pub const NAMES: &[&str] = &[
        "system_prompt",
        "context",
        "reset",
        "rollback",
        "regenerate",
        "partial",
        "heard",
        "end_of_turn",
        "playback",
        "speak",
        "respond",
        "append",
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

    pub fn read(envelope: Envelope) -> Result<Self, NodeError> {
        match Self::deserialize(Reader(&envelope)) {
            Ok(command) => Ok(command),
            Err(Misread::UnknownName) => Ok(Self::Other(envelope)),
            Err(Misread::Argument(key @ "turns")) => {
                Err(envelope.lacks(key, "an integer of 0 or more"))
            }
            Err(Misread::Argument(key @ "playing")) => Err(envelope.lacks(key, "a boolean")),
            Err(Misread::Argument(key)) => Err(envelope.lacks(key, "a string")),
            Err(Misread::Other(problem)) => Err(NodeError::input(format!(
                "the command {} {problem}",
                envelope.name
            ))),
        }
    }
}

/// An object that is the whole payload, or stands in it under one key.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct Payload(Map<String, Value>);

impl Payload {
    fn argument(&self, key: &str) -> Option<&Value> {
        self.0.get(key).or_else(|| self.0.get("args")?.get(0))
    }

    pub fn under(self, key: &str) -> Map<String, Value> {
        let nested = self.argument(key).and_then(Value::as_object).cloned();
        nested.unwrap_or(self.0)
    }

    /// A payload that is a list reaches us as `args`.
    pub fn messages(mut self) -> Result<Vec<Value>, NodeError> {
        match self.0.remove("messages").or_else(|| self.0.remove("args")) {
            Some(Value::Array(messages)) => Ok(messages),
            _ => Err(NodeError::input(
                "the command append needs `messages`, a list",
            )),
        }
    }

    pub fn tool(self) -> Result<ToolDeclaration, NodeError> {
        let spec = self.argument("spec").cloned();
        params::parse(spec.unwrap_or_else(|| self.0.into()))
            .map_err(|error| error.about("the tool's `spec`"))
    }
}

/// Params for the turn that a command starts.
#[derive(Deserialize)]
#[serde(from = "Overrides")]
pub struct TurnOverrides(pub Overrides);

impl From<Overrides> for TurnOverrides {
    /// The host wraps a payload that is no object in one of these two keys.
    fn from(mut payload: Overrides) -> Self {
        payload.retain(|key, _| key != "text" && key != "args");
        translate(&mut payload);
        Self(payload)
    }
}

#[derive(Deserialize)]
#[serde(try_from = "ToolResultPayload")]
pub struct ToolResult {
    pub id: String,
    pub content: Value,
    /// False if it is only to be kept.
    pub reply: bool,
    pub overrides: Overrides,
}

#[derive(Deserialize)]
struct ToolResultPayload {
    #[serde(default)]
    id: Field<String>,
    #[serde(default)]
    tool_call_id: Field<String>,
    #[serde(default)]
    reply: Field<bool>,
    /// With `content`, which may be `null`.
    #[serde(flatten)]
    rest: TurnOverrides,
}

impl TryFrom<ToolResultPayload> for ToolResult {
    type Error = &'static str;

    fn try_from(payload: ToolResultPayload) -> Result<Self, Self::Error> {
        let id = match &payload.id {
            Field::Missing => payload.tool_call_id.valid(),
            id => id.valid(),
        };
        let mut overrides = payload.rest.0;
        overrides.retain(|key, _| key != "tool" && key != "name");
        Ok(Self {
            id: id.ok_or("needs `id`, a string")?.clone(),
            content: (overrides.shift_remove("content"))
                .ok_or("needs `content`, a string or Json")?,
            reply: match payload.reply {
                Field::Missing => true,
                Field::Valid(reply) => reply,
                Field::Wrong(_) => return Err("takes `reply` only as a boolean"),
            },
            overrides,
        })
    }
}

/// `None` is all of them.
#[derive(Deserialize)]
#[serde(try_from = "Payload")]
pub struct ToolNames(pub Option<Vec<String>>);

impl TryFrom<Payload> for ToolNames {
    type Error = &'static str;

    fn try_from(Payload(payload): Payload) -> Result<Self, Self::Error> {
        let positional = || match payload.get("args")? {
            Value::Array(args) if args.first().is_some_and(|first| !first.is_string()) => {
                args.first()
            }
            names => Some(names),
        };
        (payload.get("names").or_else(positional))
            .and_then(|names| Option::deserialize(names).ok().map(Self))
            .ok_or("needs `names`, a list of strings, or null for all")
    }
}
