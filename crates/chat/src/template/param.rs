//! The `chat_template` param, and the files that can stand in for it.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde_json::Value;

use super::{RoleTemplate, builtin, builtin_names};
use crate::ChatError;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Value")]
pub enum TemplateParam {
    /// Jinja source or a built-in name.
    Text(String),
    Roles(RoleTemplate),
    /// The named templates of a `tokenizer_config.json`.
    Pair {
        default: String,
        tool_use: String,
    },
}

impl TemplateParam {
    /// Reads Jinja source, a `tokenizer_config.json` or a role template, told apart by content.
    pub fn from_file_text(text: &str) -> Result<Self, ChatError> {
        let text = without_fence(text);
        let json = without_leading_comments(text);
        let after_brace = json.strip_prefix('{');
        let is_json = after_brace.is_some_and(|rest| rest.trim_start().starts_with(['"', '}']));
        let could_be_jinja = is_jinja(text) || builtin::find(text).is_some();
        let param = match serde_json::from_str(&without_non_finite_numbers(json)) {
            Ok(Value::Object(config)) if config.contains_key("roles") => {
                Self::try_from(Value::Object(config))
            }
            Ok(config @ Value::Object(_)) => Self::from_config(&config["chat_template"]),
            Err(error) if is_json => Err(format!("the file is broken JSON: {error}")),
            _ if could_be_jinja => Ok(Self::Text(text.to_owned())),
            _ if text.trim().is_empty() => Err("the file is empty".into()),
            _ => Err("the file holds neither Jinja tags nor a JSON object".into()),
        };
        param.map_err(ChatError::InvalidTemplate)
    }

    fn from_config(entry: &Value) -> Result<Self, String> {
        let named = |name: &str| {
            let listed = (entry.as_array().into_iter().flatten()).find(|item| item["name"] == name);
            let source = listed.map_or(&entry[name], |item| &item["template"]);
            source.as_str().map(str::to_owned)
        };
        match (named("default"), named("tool_use")) {
            (Some(default), Some(tool_use)) => Ok(Self::Pair { default, tool_use }),
            (Some(only), None) | (None, Some(only)) => Ok(Self::Text(only)),
            _ if entry.is_null() => Err("the JSON has neither \"chat_template\" nor \"roles\"; \
                 newer models keep their template in chat_template.jinja"
                .into()),
            _ if entry.is_array() => Err("no template in the file is named \"default\"".into()),
            _ => Self::try_from(entry.clone()),
        }
    }
}

/// A template copied from a model card may still stand in its Markdown code block.
fn without_fence(text: &str) -> &str {
    let fenced = text
        .trim()
        .strip_prefix("```")
        .and_then(|rest| rest.strip_suffix("```"));
    fenced
        .and_then(|rest| rest.split_once('\n'))
        .map_or(text, |(_language, body)| body)
}

/// Behind a comment, a `tokenizer_config.json` would pass for Jinja.
fn without_leading_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let rest = match text.as_bytes() {
            [b'/', b'*', ..] => text.split_once("*/"),
            [b'/', b'/', ..] | [b'#', ..] => text.split_once('\n'),
            _ => None,
        };
        match rest {
            Some((_, rest)) => text = rest,
            None => return text,
        }
    }
}

/// Python's `json` writes `NaN` and `Infinity`, as for a `model_max_length` with no limit.
fn without_non_finite_numbers(json: &str) -> String {
    let mut in_string = false;
    let pieces = json.split_inclusive('"').map(|piece| {
        let was_in_string = in_string;
        let backslashes = piece
            .bytes()
            .rev()
            .skip(1)
            .take_while(|&byte| byte == b'\\');
        let is_escaped = in_string && backslashes.count() % 2 == 1;
        in_string ^= !is_escaped;
        if was_in_string {
            piece.to_owned()
        } else {
            piece.replace("NaN", "0").replace("Infinity", "0")
        }
    });
    pieces.collect()
}

pub(super) fn is_jinja(text: &str) -> bool {
    text.contains("{{") || text.contains("{%")
}

impl TryFrom<Value> for TemplateParam {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::String(text) => Ok(Self::Text(text)),
            Value::Object(_) => RoleTemplate::deserialize(value)
                .map_err(|error| format!("in the role template: {error}"))?
                .completed()
                .map(Self::Roles),
            _ => Err("expected Jinja source, a built-in name or a role template".into()),
        }
    }
}

impl JsonSchema for TemplateParam {
    fn schema_name() -> Cow<'static, str> {
        "ChatTemplate".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [
            {"enum": builtin_names().collect::<Vec<_>>()},
            {"type": "string", "description": "Jinja source."},
            generator.subschema_for::<RoleTemplate>(),
        ]})
    }
}
