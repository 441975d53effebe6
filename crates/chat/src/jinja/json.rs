//! The `tojson` filter of `transformers`, which is Python's `json.dumps`.

use minijinja::value::{Rest, Serde, ValueKind, ValueOrKwargs};
use minijinja::{Error, Value};

use super::errors::{failure, render_error};
use super::indent::indentation;
use super::python::{Arguments, check_progress, scalar};
use crate::ChatError;
use crate::mark::is_mark;

struct Style {
    ensure_ascii: bool,
    indent: Option<String>,
    item_separator: String,
    key_separator: String,
    sort_keys: bool,
}

/// JSON as a template's plain `tojson` writes it.
pub(crate) fn to_json_text(value: &serde_json::Value) -> Result<String, ChatError> {
    filter(&Serde(value).into(), Rest(Vec::new())).map_err(render_error)
}

pub(super) fn filter(value: &Value, arguments: Rest<ValueOrKwargs>) -> Result<String, Error> {
    let mut text = String::new();
    Style::new(&arguments.into_values())?.write(&mut text, value, 0)?;
    Ok(text)
}

impl Style {
    fn new(arguments: &[Value]) -> Result<Self, Error> {
        let arguments = Arguments::new(arguments)?;
        let argument = |index, name| arguments.get(index, name);
        let indent = argument(1, "indent")?.as_ref().map(indentation);
        let (item_separator, key_separator) = match argument(2, "separators")? {
            Some(pair) => (
                pair.get_item_by_index(0)?.to_string(),
                pair.get_item_by_index(1)?.to_string(),
            ),
            None if indent.is_some() => (",".into(), ": ".into()),
            None => (", ".into(), ": ".into()),
        };
        let style = Self {
            ensure_ascii: argument(0, "ensure_ascii")?.is_some_and(|flag| flag.is_true()),
            indent: indent.transpose()?,
            item_separator,
            key_separator,
            sort_keys: argument(3, "sort_keys")?.is_some_and(|flag| flag.is_true()),
        };
        arguments.keywords.assert_all_used().map(|()| style)
    }

    fn write(&self, out: &mut String, value: &Value, depth: usize) -> Result<(), Error> {
        check_progress(out, depth)?;
        let is_map = value.kind() == ValueKind::Map;
        if !is_map && !matches!(value.kind(), ValueKind::Seq | ValueKind::Iterable) {
            match value.as_str() {
                Some(text) => self.quote(out, text),
                None => out.push_str(&literal(value)?),
            }
            return Ok(());
        }
        let mut items: Vec<_> = value.try_iter()?.collect();
        if is_map && self.sort_keys {
            items.sort();
        }
        out.push(if is_map { '{' } else { '[' });
        for (index, item) in items.iter().enumerate() {
            out.push_str(if index == 0 { "" } else { &self.item_separator });
            self.new_line(out, depth + 1)?;
            if is_map {
                match item.as_str() {
                    Some(key) => self.quote(out, key),
                    None => self.quote(out, &literal(item)?),
                }
                out.push_str(&self.key_separator);
                self.write(out, &value.get_item(item)?, depth + 1)?;
            } else {
                self.write(out, item, depth + 1)?;
            }
        }
        if !items.is_empty() {
            self.new_line(out, depth)?;
        }
        out.push(if is_map { '}' } else { ']' });
        Ok(())
    }

    fn new_line(&self, out: &mut String, depth: usize) -> Result<(), Error> {
        if let Some(indent) = &self.indent {
            out.push('\n');
            for _ in 0..depth {
                out.push_str(indent);
                check_progress(out, depth)?;
            }
        }
        Ok(())
    }

    fn quote(&self, out: &mut String, text: &str) {
        out.push('"');
        for letter in text.chars() {
            match letter {
                '"' | '\\' | '\n' | '\r' | '\t' => out.extend(letter.escape_default()),
                '\u{8}' => out.push_str("\\b"),
                '\u{c}' => out.push_str("\\f"),
                ' '..='~' => out.push(letter),
                '\u{7f}'.. if !self.ensure_ascii || is_mark(letter) => out.push(letter),
                _ => {
                    for unit in letter.encode_utf16(&mut [0; 2]) {
                        out.push_str(&format!("\\u{unit:04x}"));
                    }
                }
            }
        }
        out.push('"');
    }
}

fn literal(value: &Value) -> Result<String, Error> {
    match value.kind() {
        ValueKind::None => Ok("null".into()),
        ValueKind::Bool => Ok(value.is_true().to_string()),
        ValueKind::Number => Ok(scalar(value)
            .replace("nan", "NaN")
            .replace("inf", "Infinity")),
        kind => Err(failure(format!(
            "tojson cannot write a value that is {kind}"
        ))),
    }
}
