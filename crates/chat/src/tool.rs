//! A tool's declaration, and the choice of whether to call one.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

pub(super) const SAY: &str = "say";
pub(super) const SHOW: &str = "show";
const PERFORM_MOTION: &str = "perform_motion";

/// Whether the model waits for a tool's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ToolKind {
    /// The call is emitted, and nothing comes back.
    SideEffect,
    /// The call ends the turn, and its `tool_result` starts the next.
    ReturnValue,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "Declaration")]
pub struct ToolSpec {
    pub name: String,
    pub description: String,
    pub parameters: Value,
    pub kind: ToolKind,
    pub cancelable: bool,
}

impl ToolSpec {
    /// The form that chat templates expect.
    pub fn to_openai(&self) -> Value {
        json!({"type": "function", "function": {
            "name": self.name,
            "description": self.description,
            "parameters": grammar::for_prompt(&self.parameters),
        }})
    }

    /// A tool whose one argument the plugin itself reads.
    pub(crate) fn known(name: &str) -> Option<Self> {
        let (description, argument, meaning) = match name {
            SAY => (
                "Speak to the user. Use plain sentences, with no markup.",
                "text",
                "The words to speak.",
            ),
            SHOW => (
                "Display content that is not to be spoken, such as code, tables or links.",
                "content",
                "The Markdown to display.",
            ),
            PERFORM_MOTION => (
                "Move the avatar's body.",
                "prompt",
                "The motion, in a short sentence.",
            ),
            _ => return None,
        };
        Some(Self {
            name: name.to_owned(),
            description: description.to_owned(),
            parameters: json!({
                "type": "object",
                "properties": {argument: {"type": "string", "description": meaning}},
                "required": [argument],
            }),
            kind: ToolKind::SideEffect,
            cancelable: true,
        })
    }
}

/// A tool as a user declares it: what the model is told, and what only the plugin needs.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "Declaration")]
pub struct ToolDeclaration {
    pub spec: ToolSpec,
    /// Spoken when the tool is called in a turn that has said nothing yet.
    pub filler: Option<String>,
}

impl TryFrom<Declaration> for ToolDeclaration {
    type Error = String;

    fn try_from(mut declaration: Declaration) -> Result<Self, String> {
        let inner = (declaration.function.as_mut()).and_then(|it| it.filler.take());
        let filler = declaration.flat.filler.take().or(inner);
        Ok(Self {
            filler: filler.filter(|text| !text.trim().is_empty()),
            spec: declaration.try_into()?,
        })
    }
}

/// A tool: its fields at the top level, or under `function` as OpenAI has them.
#[derive(Deserialize, JsonSchema)]
#[serde(expecting = "a tool: an object with name, or with type and function")]
struct Declaration {
    /// In OpenAI's form: `function`.
    r#type: Option<String>,
    /// In OpenAI's form: the name, description and parameters.
    function: Option<Function>,
    #[serde(flatten)]
    flat: Function,
}

#[derive(Deserialize, JsonSchema)]
#[serde(expecting = "an object with name, description and parameters")]
#[schemars(inline)]
struct Function {
    /// The name that the model calls.
    name: Option<String>,
    /// Tells the model what the tool does.
    description: Option<String>,
    /// The JSON Schema of the arguments. As a string of JSON, it keeps the order of its keys.
    #[schemars(with = "Option<Parameters>")]
    parameters: Option<Value>,
    /// Taken from OpenAI's form. Arguments always obey their schema.
    #[allow(dead_code)]
    strict: Option<bool>,
    /// The default is `side_effect`, and `return_value` in OpenAI's form.
    kind: Option<ToolKind>,
    /// With `false`, an emitted call stays in history after a barge-in. The default is `true`.
    cancelable: Option<bool>,
    /// Spoken when the tool is called in a turn that has said nothing yet.
    filler: Option<String>,
}

#[derive(JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
#[allow(dead_code)]
enum Parameters {
    Object(Map<String, Value>),
    Json(String),
}

/// A string that is no JSON stays as it is, for [`crate::Toolbox`] to refuse.
fn read_parameters(parameters: Value) -> Value {
    let Some(Ok(mut schema)) = parameters.as_str().map(serde_json::from_str) else {
        return parameters;
    };
    grammar::keep_order(&mut schema);
    schema
}

impl TryFrom<Declaration> for ToolSpec {
    type Error = String;

    fn try_from(declaration: Declaration) -> Result<Self, String> {
        let Declaration {
            r#type,
            function,
            flat,
        } = declaration;
        if let Some(other) = r#type.as_ref().filter(|name| *name != "function") {
            return Err(format!("a tool's type must be \"function\", not {other:?}"));
        }
        let is_openai = r#type.is_some() || function.is_some();
        let (outer_kind, outer_cancelable) = (flat.kind, flat.cancelable);
        let function = function.unwrap_or(flat);
        let name = function.name.ok_or("a tool needs a name")?;
        let defaults = Self::known(&name).unwrap_or_else(|| Self {
            name,
            description: String::new(),
            parameters: json!({"type": "object", "properties": {}}),
            kind: if is_openai {
                ToolKind::ReturnValue
            } else {
                ToolKind::SideEffect
            },
            cancelable: true,
        });
        let parameters = (function.parameters.map(read_parameters)).filter(|it| *it != json!({}));
        Ok(Self {
            name: defaults.name,
            description: function.description.unwrap_or(defaults.description),
            parameters: parameters.unwrap_or(defaults.parameters),
            kind: outer_kind.or(function.kind).unwrap_or(defaults.kind),
            cancelable: (outer_cancelable.or(function.cancelable)).unwrap_or(defaults.cancelable),
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub enum ToolChoice {
    #[default]
    Auto,
    None,
    Required,
    Named(String),
}

impl TryFrom<Value> for ToolChoice {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value.as_str() {
            Some("auto") => Ok(Self::Auto),
            Some("none") => Ok(Self::None),
            Some("required") => Ok(Self::Required),
            _ if value.is_null() => Ok(Self::Auto),
            bare_name => (bare_name.or(value["function"]["name"].as_str()))
                .or(value["name"].as_str())
                .map(|name| Self::Named(name.to_owned()))
                .ok_or(
                    "expected \"auto\", \"none\", \"required\", a tool's name \
                     or {\"type\": \"function\", \"function\": {\"name\": ...}}",
                ),
        }
    }
}

impl From<ToolChoice> for Value {
    fn from(choice: ToolChoice) -> Self {
        match choice {
            ToolChoice::Auto => json!("auto"),
            ToolChoice::None => json!("none"),
            ToolChoice::Required => json!("required"),
            ToolChoice::Named(name) => json!({"type": "function", "function": {"name": name}}),
        }
    }
}

impl JsonSchema for ToolChoice {
    fn schema_name() -> Cow<'static, str> {
        "ToolChoice".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let (kind, name) = (json!({"type": "string"}), json!({"type": "string"}));
        let named = json!({"type": "object", "properties": {"name": name}, "required": ["name"]});
        json_schema!({"anyOf": [
            {"enum": ["auto", "none", "required"]},
            {"type": "string", "description": "A tool's name."},
            {"type": "object", "properties": {"type": kind, "function": named}, "required": ["function"]},
            {"type": "object", "properties": {"type": kind, "name": name}, "required": ["name"]},
        ]})
    }
}

#[cfg(test)]
mod tests {
    use serde_json::from_value;

    use super::*;

    #[test]
    fn both_shapes_declare_the_same_tool() {
        let flat = json!({"name": "f", "kind": "return_value", "cancelable": false});
        let openai = json!({"type": "function", "function": {"name": "f"}, "cancelable": false});
        let tool: ToolSpec = from_value(flat).unwrap();
        assert_eq!(from_value::<ToolSpec>(openai).unwrap(), tool);
        assert_eq!(from_value::<ToolSpec>(json!(tool)).unwrap(), tool);
    }

    #[test]
    fn a_known_tool_needs_only_its_name() {
        let tool: ToolSpec = from_value(json!({"name": "perform_motion"})).unwrap();
        assert_eq!(tool.parameters["required"], json!(["prompt"]));
        assert_eq!(tool.kind, ToolKind::SideEffect);
    }

    #[test]
    fn a_function_is_chosen_in_three_ways() {
        let named = ToolChoice::Named("f".into());
        for choice in [json!("f"), json!({"name": "f"}), json!(named)] {
            assert_eq!(from_value::<ToolChoice>(choice).unwrap(), named);
        }
        assert!(from_value::<ToolChoice>(json!(3)).is_err());
    }
}
