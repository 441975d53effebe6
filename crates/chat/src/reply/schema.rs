//! Gives a type to an argument that was written as bare text.

use grammar::{Conjunction, SchemaView};
use serde_json::Value;

use super::value::parse;

/// What a schema says of one value. With no alternatives, nothing is known.
#[derive(Default)]
pub struct Expected<'a>(Vec<Conjunction<'a>>);

impl<'a> Expected<'a> {
    pub fn new(schema: &'a Value) -> Self {
        Self(SchemaView::new(schema).alternatives())
    }

    pub fn property(&self, key: &str) -> Self {
        self.inner("object", |it| it.property(key))
    }

    pub fn item(&self, index: usize) -> Self {
        self.inner("array", |it| it.item(index))
    }

    fn inner(&self, kind: &str, part: impl Fn(&Conjunction<'a>) -> SchemaView<'a>) -> Self {
        const MAX_ALTERNATIVES: usize = 1024;
        let fitting = self.0.iter().filter(|it| it.types().contains(&kind));
        let parts = fitting.flat_map(|it| part(it).alternatives());
        Self(parts.take(MAX_ALTERNATIVES).collect())
    }

    /// The required ones first.
    pub fn keys(&self) -> Vec<String> {
        let keys = self.0.iter().flat_map(Conjunction::keys);
        keys.map(|(key, _)| key.to_owned()).collect()
    }

    pub fn admits(&self, value: &Value) -> bool {
        self.0.is_empty() || self.0.iter().any(|it| it.may_hold(value))
    }

    /// The schema decides: `02134` and `true` stay strings where it asks for a string.
    pub fn typed(&self, text: String) -> Value {
        let read = parse(&text).filter(|value| !value.is_string());
        let text = Value::String(text);
        let is_listed = |it: &Conjunction| it.constants().is_some_and(|all| all.contains(&&text));
        match read {
            _ if self.0.iter().any(is_listed) => text,
            Some(value) if self.admits(&value) || !self.admits(&text) => value,
            _ if self.admits(&text) => text,
            _ => (text.as_str().and_then(|it| it.trim().parse::<i64>().ok()))
                .map_or(text, Value::from),
        }
    }
}
