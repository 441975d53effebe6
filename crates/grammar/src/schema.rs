//! Prepares a JSON Schema for llama.cpp's converter.
//!
//! The converter refuses some valid schemas, ignores most patterns, and takes exponential time on
//! a few shapes. The first two are rewritten here, and the last is refused.

use serde_json::{Map, Value, json};

use super::{GrammarError, NativeError};

const MAX_DEPTH: usize = 64;
/// Schemas visited, counting each time that the converter would come by.
const MAX_VISITS: usize = 20_000;
/// The converter takes cubic time in these.
const MAX_OPTIONAL_PROPERTIES: usize = 200;
const MAX_PATTERN_BYTES: usize = 2000;
/// The converter copies all its rules for each pattern.
const VISITS_PER_PATTERN: usize = 40;

/// A raw quote, backslash or control character would break a JSON string.
pub const UNSAFE_IN_STRING: &str = r#""\\\x00-\x1F"#;

const ROOT_DEFINITION: &str = "whole-schema";
const MAPS_OF_SCHEMAS: [&str; 3] = ["properties", "$defs", "definitions"];
const COMBINATORS: [&str; 3] = ["anyOf", "oneOf", "allOf"];
const PARTS: [&str; 3] = ["items", "prefixItems", "additionalProperties"];

type Result<T> = std::result::Result<T, GrammarError>;

/// Writes the GBNF of a schema, with `root` as its start.
pub type SchemaConverter = fn(&Value) -> std::result::Result<String, NativeError>;

fn refuse<T>(problem: String) -> Result<T> {
    Err(GrammarError::Schema(problem))
}

pub fn convert(prepared: &Value, converter: SchemaConverter) -> Result<String> {
    converter(prepared).or_else(|error| {
        let cause = error.0.lines().last().unwrap_or_default();
        refuse(cause.trim_start_matches("JSON schema error ").to_owned())
    })
}

/// Words the failure of a grammar that the user never saw.
pub fn blame(error: GrammarError) -> GrammarError {
    match error {
        GrammarError::Syntax { problem, .. } => GrammarError::Schema(problem),
        error => error,
    }
}

pub fn prepared(schema: &Value) -> Result<Value> {
    if !(schema.is_object() || *schema == true) {
        return refuse(format!("expected an object, not {schema}"));
    }
    let mut root = schema.clone();
    let mut refers_to_root = false;
    rewrite(&mut root, 0, &mut refers_to_root)?;
    if refers_to_root {
        let copy = root.clone();
        if !root["$defs"].is_object() {
            root["$defs"] = json!({});
        }
        root["$defs"][ROOT_DEFINITION] = copy;
    }
    let mut walk = Walk {
        root: &root,
        visits: 0,
        entered: Vec::new(),
    };
    walk.visit(&root, 0, false)?;
    Ok(root)
}

fn rewrite(schema: &mut Value, depth: usize, refers_to_root: &mut bool) -> Result<()> {
    if depth > MAX_DEPTH {
        return refuse(format!("it is nested more than {MAX_DEPTH} deep"));
    }
    if *schema == true {
        *schema = json!({});
    }
    let Value::Object(keywords) = schema else {
        return Ok(());
    };
    check_bounds(keywords)?;
    fit_integer_bounds(keywords)?;
    // Pydantic wraps a reference so. Left wrapped, it could be neither recursive nor a scalar.
    if !keywords.contains_key("properties")
        && let Some([only]) = keywords
            .get("allOf")
            .and_then(Value::as_array)
            .map(|all| &all[..])
        && let Some(reference) = only.get("$ref").cloned()
    {
        keywords.shift_remove("allOf");
        keywords.insert("$ref".into(), reference);
    }
    for (keyword, value) in keywords {
        let keyword = keyword.as_str();
        let children: Vec<&mut Value> = match value {
            Value::String(reference) if keyword == "$ref" && reference == "#" => {
                *reference = format!("#/$defs/{ROOT_DEFINITION}");
                *refers_to_root = true;
                continue;
            }
            Value::String(pattern) if keyword == "pattern" => {
                *pattern = plain_pattern(pattern)?;
                continue;
            }
            Value::Object(named) if MAPS_OF_SCHEMAS.contains(&keyword) => {
                named.values_mut().collect()
            }
            _ if !COMBINATORS.contains(&keyword) && !PARTS.contains(&keyword) => continue,
            Value::Array(listed) => listed.iter_mut().collect(),
            Value::Bool(_) if keyword == "additionalProperties" => continue,
            single => vec![single],
        };
        for child in children {
            rewrite(child, depth + 1, refers_to_root)?;
        }
    }
    Ok(())
}

fn check_bounds(keywords: &Map<String, Value>) -> Result<()> {
    for (least, most) in [
        ("minimum", "maximum"),
        ("minLength", "maxLength"),
        ("minItems", "maxItems"),
    ] {
        let number = |keyword| keywords.get(keyword).and_then(Value::as_f64);
        if let (Some(low), Some(high)) = (number(least), number(most))
            && low > high
        {
            return refuse(format!("{least} {low} is above {most} {high}"));
        }
    }
    Ok(())
}

/// The converter holds bounds in 64 bits, and checks neither for overflow nor for an empty range.
fn fit_integer_bounds(keywords: &mut Map<String, Value>) -> Result<()> {
    const REACH: f64 = 9e18;
    let types = keywords.get("type").map_or(&[][..], listed);
    if !types.iter().any(|name| name == "integer") {
        return Ok(());
    }
    let mut bound = |keyword, outwards: f64| {
        let value = keywords.get(keyword)?.as_f64()?;
        if value * outwards < REACH {
            return Some(value);
        }
        keywords.shift_remove(keyword);
        None
    };
    let above = bound("exclusiveMinimum", -1.0).map(|low| low.floor() + 1.0);
    let below = bound("exclusiveMaximum", 1.0).map(|high| high.ceil() - 1.0);
    let low = bound("minimum", -1.0).or(above).unwrap_or(-REACH);
    let high = bound("maximum", 1.0).or(below).unwrap_or(REACH);
    if low.ceil() > high.floor() {
        return refuse(format!("no 64-bit integer lies from {low} to {high}"));
    }
    Ok(())
}

/// The converter knows neither `\d` and its like, nor a pattern without anchors, and would accept
/// any string. Anchoring narrows the choice, but what is generated still matches.
fn plain_pattern(pattern: &str) -> Result<String> {
    if pattern.len() > MAX_PATTERN_BYTES {
        let length = pattern.len();
        return refuse(format!(
            "a pattern has {length} bytes; the limit is {MAX_PATTERN_BYTES}"
        ));
    }
    let mut plain = String::new();
    let mut in_class = false;
    let mut characters = pattern.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' => {
                let Some(escaped) = characters.next() else {
                    return refuse(format!("the pattern {pattern} ends with a backslash"));
                };
                let members = match escaped.to_ascii_lowercase() {
                    'd' => "0-9",
                    'w' => "0-9A-Za-z_",
                    's' => " ",
                    _ => "",
                };
                plain += &match (members, escaped.is_ascii_uppercase(), in_class) {
                    ("", ..) if escaped.is_ascii_punctuation() && !"\"\\".contains(escaped) => {
                        let code = format!("\\x{:02X}", u32::from(escaped));
                        if in_class { code } else { format!("[{code}]") }
                    }
                    ("", ..) | (_, true, true) => format!("\\{escaped}"),
                    (_, false, true) => members.to_owned(),
                    (_, false, false) => format!("[{members}]"),
                    (_, true, false) => format!("[^{UNSAFE_IN_STRING}{members}]"),
                };
            }
            '[' if !in_class => {
                in_class = true;
                plain.push('[');
                if characters.next_if_eq(&'^').is_some() {
                    plain += &format!("^{UNSAFE_IN_STRING}");
                    plain.extend(characters.next_if_eq(&'-').map(|_| "\\-"));
                }
            }
            '.' if !in_class => plain += &format!("[^{UNSAFE_IN_STRING}]"),
            '^' | '$' if !in_class => {}
            character => {
                in_class &= character != ']';
                plain.push(character);
            }
        }
    }
    Ok(format!("^{plain}$"))
}

/// Goes where the converter will go, with a budget.
struct Walk<'a> {
    root: &'a Value,
    visits: usize,
    entered: Vec<&'a str>,
}

impl<'a> Walk<'a> {
    fn spend(&mut self, visits: usize, depth: usize) -> Result<()> {
        self.visits += visits;
        if depth > 2 * MAX_DEPTH {
            let limit = 2 * MAX_DEPTH;
            return refuse(format!(
                "its $refs form a cycle with no value in it, or are nested more than {limit} deep"
            ));
        }
        if self.visits > MAX_VISITS {
            return refuse(format!("it expands to more than {MAX_VISITS} parts"));
        }
        Ok(())
    }

    fn target(&self, schema: &'a Value) -> Option<(&'a str, &'a Value)> {
        let reference = schema.get("$ref")?.as_str()?;
        Some((reference, self.root.pointer(reference.strip_prefix('#')?)?))
    }

    /// A `$ref` is converted once, except under `allOf`, where it is `inlined` each time.
    fn visit(&mut self, schema: &'a Value, depth: usize, inlined: bool) -> Result<()> {
        self.spend(0, depth)?;
        self.visit_choices(schema, 0)?;
        if let Some((reference, target)) = self.target(schema) {
            if inlined || !self.entered.contains(&reference) {
                self.entered.extend((!inlined).then_some(reference));
                self.visit(target, depth + 1, inlined)?;
            }
            return Ok(());
        }
        self.check_size(schema)?;
        for keyword in COMBINATORS {
            for choice in listed(&schema[keyword]) {
                self.visit(choice, depth + 1, inlined || keyword == "allOf")?;
            }
        }
        let properties = schema["properties"].as_object().into_iter();
        let parts = PARTS.iter().flat_map(|keyword| listed(&schema[keyword]));
        for part in properties.flat_map(Map::values).chain(parts) {
            self.visit(part, depth + 1, false)?;
        }
        Ok(())
    }

    /// The converter finds a value's types by following every path through these.
    fn visit_choices(&mut self, schema: &'a Value, depth: usize) -> Result<()> {
        self.spend(1, depth)?;
        let choices = COMBINATORS.iter().flat_map(|key| listed(&schema[key]));
        for choice in choices.chain(self.target(schema).map(|(_, target)| target)) {
            self.visit_choices(choice, depth + 1)?;
        }
        Ok(())
    }

    fn check_size(&mut self, schema: &Value) -> Result<()> {
        let types = listed(&schema["type"]);
        if (1..types.len()).any(|index| index > 7 || types[..index].contains(&types[index]))
            || types.iter().any(|name| !name.is_string())
        {
            return refuse(format!("the type {} is not valid", schema["type"]));
        }
        let properties = schema["properties"].as_object().map_or(0, Map::len);
        let required: std::collections::HashSet<_> = (listed(&schema["required"]).iter())
            .filter_map(Value::as_str)
            .filter(|name| schema["properties"].get(name).is_some())
            .collect();
        let optional = properties - required.len();
        if optional > MAX_OPTIONAL_PROPERTIES {
            return refuse(format!(
                "an object has {optional} optional properties; the limit is {MAX_OPTIONAL_PROPERTIES}"
            ));
        }
        let patterns = usize::from(schema.get("pattern").is_some());
        self.spend(patterns * VISITS_PER_PATTERN + optional * optional / 8, 0)
    }
}

pub fn listed(value: &Value) -> &[Value] {
    match value {
        Value::Array(values) => values,
        Value::Null => &[],
        single => std::slice::from_ref(single),
    }
}
