//! Checks a value against the part of JSON Schema that our param types generate.

use serde_json::{Map, Value};

use super::describe::{abridged, allowed, alternatives, types};

/// Also removes `null`s that stand for a default, and turns `2.0` into `2` for an integer.
pub fn check(
    value: &mut Value,
    schema: &Value,
    path: &str,
    warnings: &mut Vec<String>,
) -> Result<(), String> {
    let refusal = |value: &Value| {
        format!(
            "`{path}` is {}, but must be {}",
            abridged(value),
            allowed(schema)
        )
    };
    if let Some(options) = alternatives(schema) {
        let mut nested_errors = Vec::new();
        for option in options {
            let mut option_warnings = Vec::new();
            match check(value, option, path, &mut option_warnings) {
                Ok(()) => {
                    warnings.append(&mut option_warnings);
                    return Ok(());
                }
                Err(error) if is_container_of(value, option) => nested_errors.push(error),
                Err(_) => {}
            }
        }
        return Err(if nested_errors.is_empty() {
            refusal(value)
        } else {
            nested_errors.join("; or ")
        });
    }

    if types(schema).contains(&"integer")
        && let Some(number) = value.as_f64().filter(|number| number.fract() == 0.0)
        && value.is_f64()
    {
        *value = (number as i64).into();
    }
    if !fits(value, schema) {
        return Err(refusal(value));
    }
    match value {
        Value::Object(object) => check_object(object, schema, path, warnings),
        Value::Array(items) if schema.get("items").is_some() => {
            items.iter_mut().enumerate().try_for_each(|(index, item)| {
                check(
                    item,
                    &schema["items"],
                    &format!("{path}[{index}]"),
                    warnings,
                )
            })
        }
        _ => Ok(()),
    }
}

fn is_container_of(value: &Value, schema: &Value) -> bool {
    (value.is_object() || value.is_array())
        && match alternatives(schema) {
            Some(options) => options.iter().any(|option| is_container_of(value, option)),
            None => has_type(value, schema),
        }
}

fn has_type(value: &Value, schema: &Value) -> bool {
    let types = types(schema);
    types.is_empty()
        || types.iter().any(|&name| match value {
            Value::Null => name == "null",
            Value::Bool(_) => name == "boolean",
            Value::Number(number) => name == "number" || name == "integer" && !number.is_f64(),
            Value::String(_) => name == "string",
            Value::Array(_) => name == "array",
            Value::Object(_) => name == "object",
        })
}

fn fits(value: &Value, schema: &Value) -> bool {
    let within = |amount: f64, low: &str, high: &str| {
        schema[low].as_f64().is_none_or(|low| amount >= low)
            && schema[high].as_f64().is_none_or(|high| amount <= high)
    };
    has_type(value, schema)
        && schema.get("const").is_none_or(|only| only == value)
        && (schema["enum"].as_array()).is_none_or(|options| options.contains(value))
        && match value {
            Value::Number(number) => within(number.as_f64().unwrap_or(0.0), "minimum", "maximum"),
            Value::String(text) => within(text.len() as f64, "minLength", "maxLength"),
            Value::Array(items) => within(items.len() as f64, "minItems", "maxItems"),
            _ => true,
        }
}

fn check_object(
    object: &mut Map<String, Value>,
    schema: &Value,
    path: &str,
    warnings: &mut Vec<String>,
) -> Result<(), String> {
    let no_properties = Map::new();
    let properties = schema["properties"].as_object().unwrap_or(&no_properties);
    let path_of = |key: &str| match path {
        "" => key.to_owned(),
        _ => format!("{path}.{key}"),
    };
    object.retain(|key, value| !(value.is_null() && properties.contains_key(key)));

    let mut unknown = Vec::new();
    for (key, value) in object.iter_mut() {
        match properties.get(key).or(schema
            .get("additionalProperties")
            .filter(|it| it.is_object()))
        {
            Some(property) => check(value, property, &path_of(key), warnings)?,
            None if !properties.is_empty() && unknown.len() < 16 => unknown.push(format!(
                "unknown key {}; did you mean `{}`?",
                abridged(&path_of(key).into()).replace('"', "`"),
                nested(key, properties).unwrap_or_else(|| nearest(key, properties.keys()).into()),
            )),
            None => {}
        }
    }
    let required = schema["required"].as_array().into_iter().flatten();
    if let Some(key) = (required.filter_map(Value::as_str)).find(|key| !object.contains_key(*key)) {
        let expected = properties.get(key).map(allowed).unwrap_or_default();
        unknown.insert(
            0,
            format!("`{}` is missing; it must be {expected}", path_of(key)),
        );
        return Err(unknown.join("; "));
    }
    warnings.append(&mut unknown);
    Ok(())
}

/// The path of a key that belongs one level down.
fn nested(key: &str, properties: &Map<String, Value>) -> Option<String> {
    let has_it = |(_, schema): &(&String, &Value)| schema["properties"].get(key).is_some();
    Some(format!("{}.{key}", properties.iter().find(has_it)?.0))
}

fn nearest<'a>(key: &str, known: impl Iterator<Item = &'a String>) -> &'a str {
    let key: String = key.chars().take(64).collect();
    let likeness = |name: &String| strsim::jaro_winkler(&key, name);
    (known.max_by(|a, b| likeness(a).total_cmp(&likeness(b)))).map_or("", String::as_str)
}
