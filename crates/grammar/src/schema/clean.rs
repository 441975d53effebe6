//! Rewrites a schema of any draft, or of OpenAPI, in the notation of 2020-12.
//!
//! Annotations go, and so does each faulty keyword. References are resolved within the schema, so
//! that nothing is ever fetched.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::keywords::{LISTS, MAPS, ORDER, SINGLE, listed, type_named};
use super::limits::{MAX_PARTS, MAX_REFERENCES, refuse};
use super::patterns::{MAX_PATTERN_BYTES, format_pattern};
use crate::GrammarError;

const MAX_FAULTS: usize = 8;
const BOUNDS: [(&str, &str); 2] = [
    ("minimum", "exclusiveMinimum"),
    ("maximum", "exclusiveMaximum"),
];

type Result<T> = std::result::Result<T, GrammarError>;

/// Also says what was wrong with each keyword that is left out.
pub fn clean(schema: &Value, is_pattern: &dyn Fn(&str) -> bool) -> Result<(Value, Vec<String>)> {
    let mut cleaner = Cleaner {
        root: schema,
        is_pattern,
        names: HashMap::new(),
        targets: Vec::new(),
        parts: 0,
        faults: Vec::new(),
    };
    cleaner.collect_names(schema);
    let mut cleaned = cleaner.schema(schema, "")?;
    let mut definitions = Map::new();
    while let Some(&(reference, target)) = cleaner.targets.get(definitions.len()) {
        let definition = cleaner.schema(target, reference.trim_start_matches('#'))?;
        definitions.insert(definitions.len().to_string(), definition);
    }
    if !definitions.is_empty() {
        cleaned["$defs"] = definitions.into();
    }
    cleaner.faults.truncate(MAX_FAULTS);
    Ok((cleaned, cleaner.faults))
}

struct Cleaner<'a> {
    root: &'a Value,
    is_pattern: &'a dyn Fn(&str) -> bool,
    /// The parts that have an `$id` or an `$anchor`.
    names: HashMap<String, &'a Value>,
    /// What the references point to, in the order of the new `$defs`.
    targets: Vec<(&'a str, &'a Value)>,
    parts: usize,
    faults: Vec<String>,
}

impl<'a> Cleaner<'a> {
    fn collect_names(&mut self, value: &'a Value) {
        let id = value["$id"].as_str().or(value["id"].as_str());
        let id = id.map(|id| id.trim_end_matches('#').to_owned());
        let anchor = value["$anchor"].as_str().map(|name| format!("#{name}"));
        for name in id.into_iter().chain(anchor).filter(|it| !it.is_empty()) {
            self.names.entry(name).or_insert(value);
        }
        match value {
            Value::Array(items) => items.iter().for_each(|it| self.collect_names(it)),
            Value::Object(entries) => entries.values().for_each(|it| self.collect_names(it)),
            _ => {}
        }
    }

    fn fault(&mut self, path: &str, value: &Value, problem: &str) {
        let value: String = value.to_string().chars().take(80).collect();
        let path = if path.is_empty() { "it" } else { path };
        self.faults.push(format!("{path} is {value}, {problem}"));
    }

    fn schema(&mut self, schema: &'a Value, path: &str) -> Result<Value> {
        self.parts += 1;
        if self.parts > MAX_PARTS {
            return refuse(format!("it has more than {MAX_PARTS} parts"));
        }
        let keywords = match schema {
            Value::Object(keywords) => keywords,
            Value::Bool(_) => return Ok(schema.clone()),
            _ => {
                self.fault(path, schema, "but must be an object");
                return Ok(true.into());
            }
        };
        let mut cleaned = Map::new();
        for (keyword, value) in keywords {
            let path = format!("{path}/{keyword}");
            let is_tuple = schema["items"].is_array();
            let keyword = match keyword.as_str() {
                "items" if is_tuple => "prefixItems",
                "additionalItems" if is_tuple => "items",
                // Serialisers write a keyword that is not set so.
                other if value.is_null() && other != "const" => continue,
                "dependencies" => {
                    self.dependencies(value, &path, &mut cleaned)?;
                    continue;
                }
                other => other,
            };
            let value = self.keyword(keyword, value, &path)?;
            cleaned.extend(value.map(|value| (keyword.to_owned(), value)));
        }
        // Until draft 4, a flag made the other bound exclusive.
        for (inclusive, exclusive) in BOUNDS.into_iter().filter(|(_, it)| schema[it] == true) {
            let bound = cleaned.shift_remove(inclusive);
            cleaned.extend(bound.map(|bound| (exclusive.to_owned(), bound)));
        }
        Ok(if schema["nullable"] == true {
            json!({"anyOf": [cleaned, {"type": "null"}]})
        } else {
            cleaned.into()
        })
    }

    fn keyword(&mut self, keyword: &str, value: &'a Value, path: &str) -> Result<Option<Value>> {
        let expected = match (keyword, value) {
            ("$ref", Value::String(reference)) => return self.reference(reference, path),
            (_, _) if SINGLE.contains(&keyword) => return self.schema(value, path).map(Some),
            (_, Value::Array(schemas)) if LISTS.contains(&keyword) && !schemas.is_empty() => {
                let each = |(at, schema)| self.schema(schema, &format!("{path}/{at}"));
                let schemas = schemas.iter().enumerate().map(each);
                return schemas.collect::<Result<_>>().map(Some);
            }
            (_, Value::Object(schemas)) if MAPS.contains(&keyword) => {
                let mut cleaned = Map::new();
                for (key, schema) in schemas {
                    if keyword != "patternProperties" || self.check_pattern(key, path)? {
                        cleaned.insert(key.clone(), self.schema(schema, &format!("{path}/{key}"))?);
                    }
                }
                return Ok(Some(cleaned.into()));
            }
            ("pattern", Value::String(pattern)) => {
                return Ok(self.check_pattern(pattern, path)?.then(|| value.clone()));
            }
            ("prefixItems", Value::Array(_)) => return Ok(None),
            _ if LISTS.contains(&keyword) => "a list of schemas",
            _ if MAPS.contains(&keyword) => "an object",
            _ => match plain_keyword(keyword, value) {
                Ok(value) => return Ok(value),
                Err(expected) => expected,
            },
        };
        self.fault(path, value, &format!("but must be {expected}"));
        Ok(None)
    }

    fn check_pattern(&mut self, pattern: &str, path: &str) -> Result<bool> {
        if pattern.len() > MAX_PATTERN_BYTES {
            let length = pattern.len();
            return refuse(format!(
                "a pattern has {length} bytes; the limit is {MAX_PATTERN_BYTES}"
            ));
        }
        let is_valid = (self.is_pattern)(pattern);
        if !is_valid {
            self.fault(path, &pattern.into(), "which is no regular expression");
        }
        Ok(is_valid)
    }

    fn reference(&mut self, reference: &'a str, path: &str) -> Result<Option<Value>> {
        let Some(target) = self.resolve(reference) else {
            self.fault(path, &reference.into(), "which is not in this schema");
            return Ok(None);
        };
        let known = (self.targets.iter()).position(|(_, known)| std::ptr::eq(*known, target));
        let index = known.unwrap_or(self.targets.len());
        if index == MAX_REFERENCES {
            return refuse(format!("it refers to more than {MAX_REFERENCES} parts"));
        }
        self.targets
            .extend(known.is_none().then_some((reference, target)));
        Ok(Some(format!("#/$defs/{index}").into()))
    }

    fn resolve(&self, reference: &str) -> Option<&'a Value> {
        if let Some(named) = self.names.get(reference) {
            return Some(named);
        }
        let (document, pointer) = reference.split_once('#')?;
        let document = match document {
            "" => self.root,
            id => self.names.get(id)?,
        };
        let pointer = percent_encoding::percent_decode_str(pointer);
        document.pointer(&pointer.decode_utf8().ok()?)
    }

    /// Draft 7 had one keyword for what are now two.
    fn dependencies(
        &mut self,
        value: &'a Value,
        path: &str,
        cleaned: &mut Map<String, Value>,
    ) -> Result<()> {
        for (key, dependency) in value.as_object().into_iter().flatten() {
            let (keyword, dependency) = match names(dependency) {
                Some(names) => ("dependentRequired", names),
                None => ("dependentSchemas", self.schema(dependency, path)?),
            };
            cleaned.entry(keyword).or_insert(json!({}))[key] = dependency;
        }
        Ok(())
    }
}

/// A keyword that holds no schema. `None` if it binds nothing; an error says what it must be.
fn plain_keyword(keyword: &str, value: &Value) -> std::result::Result<Option<Value>, &'static str> {
    let same_if = |holds: bool| holds.then(|| value.clone());
    let (cleaned, expected) = match keyword {
        "type" => {
            let names = listed(value).iter().map(|it| type_named(it.as_str()?));
            let mut names: Vec<_> = names.collect::<Option<_>>().ok_or("a JSON type")?;
            names.sort_unstable();
            names.dedup();
            return Ok((!names.is_empty() && !names.contains(&"")).then(|| names.into()));
        }
        "format" => return Ok(same_if(value.as_str().and_then(format_pattern).is_some())),
        "exclusiveMinimum" | "exclusiveMaximum" if value.is_boolean() => return Ok(None),
        "const" => (same_if(true), ""),
        "enum" => {
            let has_values = value.as_array().is_some_and(|it| !it.is_empty());
            (same_if(has_values), "a list of values")
        }
        "required" | ORDER => (names(value), "a list of names"),
        "dependentRequired" => {
            let each = |(key, list): (&String, _)| Some((key.clone(), names(list)?));
            let lists = value
                .as_object()
                .and_then(|it| it.iter().map(each).collect());
            (lists, "an object with lists of names")
        }
        "minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum" => {
            (same_if(value.is_number()), "a number")
        }
        "multipleOf" => (same_if(value.as_f64() > Some(0.0)), "above 0"),
        "minLength" | "maxLength" | "minItems" | "maxItems" | "minProperties" | "maxProperties"
        | "minContains" | "maxContains" => {
            let count = value.as_f64().filter(|it| *it >= 0.0 && it.fract() == 0.0);
            (count.map(|it| (it as u64).into()), "a count")
        }
        "uniqueItems" => (same_if(value.is_boolean()), "a boolean"),
        "$ref" | "pattern" => (None, "a string"),
        _ => return Ok(None),
    };
    cleaned.map(Some).ok_or(expected)
}

/// A list of strings, without its repeats.
fn names(value: &Value) -> Option<Value> {
    let mut seen = std::collections::HashSet::new();
    let names: Vec<_> = (value.as_array()?.iter().map(Value::as_str)).collect::<Option<_>>()?;
    Some(
        names
            .into_iter()
            .filter(|name| seen.insert(*name))
            .collect(),
    )
}
