//! Puts values and schemas into words.

use serde_json::Value;

const MAX_SHOWN_CHARS: usize = 80;

/// The value as JSON, cut short if it is long.
pub fn abridged(value: &Value) -> String {
    let text = value.to_string();
    match text.char_indices().nth(MAX_SHOWN_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

pub(super) fn alternatives(schema: &Value) -> Option<&Vec<Value>> {
    schema.get("anyOf").or(schema.get("oneOf"))?.as_array()
}

pub(super) fn types(schema: &Value) -> Vec<&str> {
    match &schema["type"] {
        Value::Array(names) => names.iter().filter_map(Value::as_str).collect(),
        name => name.as_str().into_iter().collect(),
    }
}

/// What a schema allows, such as `a number from 0 to 1`.
pub fn allowed(schema: &Value) -> String {
    let mut options = options_of(schema);
    options.dedup();
    match options.pop() {
        None => "any value".into(),
        Some(only) if options.is_empty() => only,
        Some(last) => format!("{} or {last}", options.join(", ")),
    }
}

fn options_of(schema: &Value) -> Vec<String> {
    if let Some(options) = alternatives(schema) {
        return options.iter().flat_map(options_of).collect();
    }
    let constant = schema.get("const").map(std::slice::from_ref);
    if let Some(values) = constant.or(schema["enum"].as_array().map(Vec::as_slice)) {
        let values = values.iter().filter(|value| !value.is_null());
        return values.map(Value::to_string).collect();
    }
    let range =
        |low: &str, high: &str, unit: &str| match (schema[low].as_f64(), schema[high].as_f64()) {
            (Some(low), Some(high)) if unit.is_empty() => format!(" from {low} to {high}"),
            (Some(low), Some(high)) => format!(" of {low} to {high}{unit}"),
            (Some(low), None) => format!(" of {low} or more{unit}"),
            (None, Some(high)) => format!(" of at most {high}{unit}"),
            (None, None) => String::new(),
        };
    let describe = |name| match name {
        "boolean" => Some("a boolean".into()),
        "integer" => Some(format!("an integer{}", range("minimum", "maximum", ""))),
        "number" => Some(format!("a number{}", range("minimum", "maximum", ""))),
        "string" => Some(format!(
            "a string{}",
            range("minLength", "maxLength", " bytes")
        )),
        "array" => Some(format!("a list{}", range("minItems", "maxItems", " items"))),
        "object" => Some(match schema["required"].as_array() {
            Some(keys) => {
                let keys: Vec<_> = keys.iter().map(Value::to_string).collect();
                format!("an object with {}", keys.join(" and "))
            }
            None => "an object".into(),
        }),
        _ => None,
    };
    types(schema).into_iter().filter_map(describe).collect()
}
