//! Gives a type to an argument that was written as bare text.

use serde_json::Value;

use super::value::parse;

/// Bounds the walk through `$ref`s, which may form a cycle.
const MAX_SCHEMAS_VISITED: usize = 256;

/// The schema decides: `02134` and `true` stay strings where it asks for a string.
pub fn typed(text: String, parameters: Option<&Value>, key: &str) -> Value {
    let types = parameters.map_or_else(Vec::new, |root| types_of(root, key));
    let allows = |name| types.contains(&name);
    if allows("string") && types.iter().all(|&name| name == "string") {
        return Value::String(text);
    }
    let padded_integer = || text.trim().parse::<i64>().ok().map(Value::from);
    let may_be_text = types.is_empty() || allows("string");
    match parse(&text).or_else(|| padded_integer().filter(|_| !may_be_text)) {
        Some(Value::String(_)) | None => Value::String(text),
        Some(value) if allows("string") && !allows(type_name(&value)) => Value::String(text),
        Some(value) => value,
    }
}

fn types_of<'a>(root: &'a Value, key: &str) -> Vec<&'a str> {
    let properties = alternatives(root, root).into_iter().filter_map(|object| {
        let declared = object.get("properties").and_then(|all| all.get(key));
        declared.or(object.get("additionalProperties"))
    });
    let mut types: Vec<&str> = Vec::new();
    for schema in properties.flat_map(|property| alternatives(root, property)) {
        let names = one_or_many(schema.get("type")).iter();
        types.extend(names.filter_map(Value::as_str).map(|name| match name {
            "integer" => "number",
            name => name,
        }));
        let values = one_or_many(schema.get("enum")).iter();
        types.extend(values.chain(schema.get("const")).map(type_name));
    }
    types
}

/// A schema, and all that it refers to or is combined from.
fn alternatives<'a>(root: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    let mut found = vec![schema];
    for index in 0..MAX_SCHEMAS_VISITED {
        let Some(&schema) = found.get(index) else {
            break;
        };
        let reference = schema.get("$ref").and_then(Value::as_str);
        found.extend(reference.and_then(|path| root.pointer(path.strip_prefix('#')?)));
        for keyword in ["anyOf", "oneOf", "allOf"] {
            found.extend(one_or_many(schema.get(keyword)));
        }
        found.truncate(MAX_SCHEMAS_VISITED);
    }
    found
}

fn one_or_many(value: Option<&Value>) -> &[Value] {
    match value {
        Some(Value::Array(values)) => values,
        Some(value) => std::slice::from_ref(value),
        None => &[],
    }
}

fn type_name(value: &Value) -> &str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}
