//! Refuses schemas that would take too long to compile or to check values against.

use std::collections::HashMap;

use serde_json::Value;

use super::keywords::{LISTS, MAPS, SINGLE, listed, target};
use crate::GrammarError;

const MAX_BYTES: usize = 1 << 20;
/// Of JSON, and as deep as a manifest can hold. A nested property takes two levels.
const MAX_DEPTH: usize = 124;
pub const MAX_PARTS: usize = 20_000;
pub const MAX_REFERENCES: usize = 1000;
const MAX_CHAIN: usize = 128;
/// These apply more schemas to the same value.
const IN_PLACE: [&str; 7] = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];

type Result<T> = std::result::Result<T, GrammarError>;

pub fn refuse<T>(problem: String) -> Result<T> {
    Err(GrammarError::Schema(problem))
}

pub fn check_size(schema: &Value) -> Result<()> {
    if is_deeper_than(schema, MAX_DEPTH) {
        return refuse(format!("it is nested more than {MAX_DEPTH} deep"));
    }
    match schema.to_string().len() {
        ..=MAX_BYTES => Ok(()),
        bytes => refuse(format!("it has {bytes} bytes; the limit is {MAX_BYTES}")),
    }
}

fn is_deeper_than(value: &Value, depth: usize) -> bool {
    let is_deeper = |inner| depth == 0 || is_deeper_than(inner, depth - 1);
    match value {
        Value::Array(items) => items.iter().any(is_deeper),
        Value::Object(entries) => entries.values().any(is_deeper),
        _ => false,
    }
}

/// References can make one value meet endlessly or exponentially many schemas.
pub fn check_references(cleaned: &Value) -> Result<()> {
    let mut sizes = Sizes {
        root: cleaned,
        known: HashMap::new(),
    };
    let definitions = cleaned["$defs"]
        .as_object()
        .into_iter()
        .flat_map(|it| it.values());
    let mut next: Vec<_> = definitions.chain([cleaned]).collect();
    while let Some(schema) = next.pop() {
        sizes.of(schema, 0)?;
        next.extend(
            SINGLE
                .iter()
                .chain(&LISTS)
                .flat_map(|it| listed(&schema[it])),
        );
        let maps = MAPS.iter().filter_map(|it| schema[it].as_object());
        next.extend(maps.flat_map(|map| map.values()));
    }
    Ok(())
}

struct Sizes<'a> {
    root: &'a Value,
    /// How many schemas one applies to its value, and through how long a chain.
    known: HashMap<*const Value, (usize, usize)>,
}

impl Sizes<'_> {
    fn of(&mut self, schema: &Value, depth: usize) -> Result<(usize, usize)> {
        let known = self.known.get(&std::ptr::from_ref(schema)).copied();
        if depth + known.map_or(0, |(_, chain)| chain) > MAX_CHAIN {
            return refuse(format!(
                "its $refs form a cycle with no value in it, or a chain of more than {MAX_CHAIN}"
            ));
        }
        if let Some(known) = known {
            return Ok(known);
        }
        let dependents = schema["dependentSchemas"].as_object().into_iter();
        let applied = (IN_PLACE.iter().flat_map(|it| listed(&schema[it])))
            .chain(dependents.flat_map(|it| it.values()))
            .chain(target(self.root, &schema["$ref"]));
        let (mut size, mut chain) = (1, 0);
        for each in applied {
            let own = self.of(each, depth + 1)?;
            (size, chain) = (size + own.0, chain.max(own.1 + 1));
        }
        if size > MAX_PARTS {
            return refuse(format!("it expands to more than {MAX_PARTS} parts"));
        }
        self.known.insert(schema, (size, chain));
        Ok((size, chain))
    }
}
