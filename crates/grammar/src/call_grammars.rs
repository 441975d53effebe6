//! Grammars of our own for calls, where llama.cpp has none.

use serde_json::{Value, json};

use super::compose::{literal, with_prefix};
use super::schema::SchemaConverter;
use super::{GrammarError, gbnf, schema};

/// What must come before the text that starts a grammar, and that text.
pub type Opening = (&'static str, String);

pub struct Tool {
    pub name: String,
    /// The prepared schema of the arguments.
    pub parameters: Value,
    /// Its grammar, with `root` as the start.
    arguments: String,
}

impl Tool {
    pub fn from_openai(tool: &Value, converter: SchemaConverter) -> Result<Self, GrammarError> {
        let name = tool["function"]["name"].as_str().unwrap_or_default();
        Self::new(name, &tool["function"]["parameters"], converter)
            .map_err(|error| GrammarError::Tool(name.to_owned(), schema::blame(error).into()))
    }

    fn new(
        name: &str,
        parameters: &Value,
        converter: SchemaConverter,
    ) -> Result<Self, GrammarError> {
        let parameters = if parameters.is_null() || *parameters == json!({}) {
            json!({"type": "object", "properties": {}})
        } else {
            schema::prepared(parameters)?
        };
        let arguments = schema::convert(&parameters, converter)?;
        gbnf::parse(&arguments, "root")?;
        Ok(Self {
            name: name.to_owned(),
            parameters,
            arguments,
        })
    }

    pub fn to_openai(&self) -> Value {
        let function = json!({"name": self.name, "description": "", "parameters": self.parameters});
        json!({"type": "function", "function": function})
    }
}

pub const TAG: &str = "<tool_call>";

/// `<tool_call>{"name": …, "arguments": …}</tool_call>`.
pub fn tagged(tools: &[Tool], parallel: bool) -> String {
    let more = if parallel { "(gap block)*" } else { "" };
    let calls = json_calls(tools, "arguments");
    format!(
        "root ::= block {more} gap\nblock ::= \"{TAG}\" gap call gap \"</tool_call>\"\n\
         gap ::= [ \\n]{{0,2}}\n{calls}"
    )
}

/// `{"name": …, "parameters": …}`.
pub fn bare(tools: &[Tool]) -> String {
    format!("root ::= call\n{}", json_calls(tools, "parameters"))
}

/// How a bare call to this tool starts.
pub fn bare_opening(tool: &Tool) -> String {
    format!("{{\"name\": {}", json!(tool.name))
}

fn json_calls(tools: &[Tool], arguments_key: &str) -> String {
    let (mut calls, mut rules) = (Vec::new(), String::new());
    for (index, tool) in tools.iter().enumerate() {
        let prefix = format!("tool{index}-");
        let name = literal(&json!(tool.name).to_string());
        calls.push(format!(
            r#"{name} "," " "? "\"{arguments_key}\":" " "? {prefix}root"#
        ));
        rules += &with_prefix(&tool.arguments, &prefix);
    }
    let calls = calls.join(" | ");
    format!("call ::= \"{{\\\"name\\\":\" \" \"? ({calls}) \"}}\"\n{rules}")
}
