//! The keywords that hold schemas, and the names of types.

use serde_json::Value;

/// Its value is a schema.
pub const SINGLE: [&str; 10] = [
    "additionalProperties",
    "contains",
    "else",
    "if",
    "items",
    "not",
    "propertyNames",
    "then",
    "unevaluatedItems",
    "unevaluatedProperties",
];
/// Its value is a list of schemas.
pub const LISTS: [&str; 4] = ["allOf", "anyOf", "oneOf", "prefixItems"];
/// Its value has a schema for each key.
pub const MAPS: [&str; 3] = ["dependentSchemas", "patternProperties", "properties"];
/// Lists an object's properties in their true order, as in Gemini's schemas.
pub const ORDER: &str = "propertyOrdering";

/// Knows the spellings of other languages too. The empty name stands for any type.
pub fn type_named(name: &str) -> Option<&'static str> {
    Some(match name.to_ascii_lowercase().as_str() {
        "string" | "str" => "string",
        "integer" | "int" | "long" => "integer",
        "number" | "float" | "double" => "number",
        "boolean" | "bool" => "boolean",
        "null" => "null",
        "array" | "list" | "tuple" => "array",
        "object" | "dict" => "object",
        "any" => "",
        _ => return None,
    })
}

/// A whole number is an `integer`, with a fraction of zero too.
pub fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.as_f64().is_some_and(|it| it.fract() == 0.0) => "integer",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

pub fn listed(value: &Value) -> &[Value] {
    match value {
        Value::Array(values) => values,
        Value::Null => &[],
        single => std::slice::from_ref(single),
    }
}

/// What the `$ref` of a cleaned schema points to.
pub fn target<'a>(root: &'a Value, reference: &Value) -> Option<&'a Value> {
    root["$defs"].get(reference.as_str()?.strip_prefix("#/$defs/")?)
}
