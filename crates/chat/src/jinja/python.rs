//! Values as Python prints them, and arguments as it takes them.

use std::borrow::Cow;

use minijinja::value::{Kwargs, ValueKind, from_args};
use minijinja::{Error, Value};

use super::errors::{MAX_TEXT_BYTES, runaway, too_long};
use crate::mark::is_mark;

const MAX_DEPTH: usize = 256;

/// Each may be given by its position or by its name.
pub(super) struct Arguments<'a> {
    positional: &'a [Value],
    pub keywords: Kwargs,
}

impl<'a> Arguments<'a> {
    pub fn new(values: &'a [Value]) -> Result<Self, Error> {
        let (positional, keywords) = from_args(values)?;
        Ok(Self {
            positional,
            keywords,
        })
    }

    pub fn get(&self, index: usize, name: &str) -> Result<Option<Value>, Error> {
        let value = self.keywords.get::<Option<Value>>(name)?;
        let value = value.or_else(|| self.positional.get(index).cloned());
        Ok(value.filter(|value| !value.is_none()))
    }
}

pub(super) fn str(value: &Value) -> Result<Cow<'_, str>, Error> {
    if let Some(text) = value.as_str() {
        return Ok(text.into());
    }
    let mut text = String::new();
    if !value.is_undefined() {
        repr(&mut text, value, 0)?;
    }
    Ok(text.into())
}

/// Stops a printer that has gone too deep or written too much.
pub(super) fn check_progress(text: &str, depth: usize) -> Result<(), Error> {
    if depth > MAX_DEPTH {
        Err(runaway(format!(
            "a value is nested more than {MAX_DEPTH} deep"
        )))
    } else if text.len() > MAX_TEXT_BYTES {
        Err(too_long())
    } else {
        Ok(())
    }
}

fn repr(out: &mut String, value: &Value, depth: usize) -> Result<(), Error> {
    check_progress(out, depth)?;
    let (open, close) = match value.kind() {
        ValueKind::Map => ("{", "}"),
        ValueKind::Seq if value.is_tuple() && value.len() == Some(1) => ("(", ",)"),
        ValueKind::Seq if value.is_tuple() => ("(", ")"),
        ValueKind::Seq | ValueKind::Iterable => ("[", "]"),
        _ => {
            match value.as_str() {
                Some(text) => quote(out, text),
                None if value.is_undefined() => out.push_str("Undefined"),
                None => out.push_str(&scalar(value)),
            }
            return Ok(());
        }
    };
    out.push_str(open);
    for (index, item) in value.try_iter()?.enumerate() {
        out.push_str(if index == 0 { "" } else { ", " });
        repr(out, &item, depth + 1)?;
        if value.kind() == ValueKind::Map {
            out.push_str(": ");
            repr(out, &value.get_item(&item)?, depth + 1)?;
        }
    }
    out.push_str(close);
    Ok(())
}

/// A number, a boolean or `None`.
pub(super) fn scalar(value: &Value) -> String {
    let is_float = value.is_number() && !value.is_integer();
    match f64::try_from(value.clone()) {
        Ok(number) if is_float => float(number),
        _ => value.to_string(),
    }
}

/// Rust switches to an exponent where Python does, but writes `1e-5` for its `1e-05`.
fn float(number: f64) -> String {
    let text = format!("{number:?}").to_lowercase();
    match text
        .split_once('e')
        .map(|(digits, power)| (digits, power.parse::<i32>()))
    {
        Some((digits, Ok(power))) => format!("{digits}e{power:+03}"),
        _ => text,
    }
}

fn quote(out: &mut String, text: &str) {
    let prefers_double = text.contains('\'') && !text.contains('"');
    let quote = if prefers_double { '"' } else { '\'' };
    out.push(quote);
    for letter in text.chars() {
        match (letter, u32::from(letter)) {
            ('\n' | '\r' | '\t' | '\\', _) => out.extend(letter.escape_default()),
            _ if letter == quote => out.extend(['\\', quote]),
            _ if is_printable(letter) || is_mark(letter) => out.push(letter),
            (_, code @ ..=0xff) => out.push_str(&format!("\\x{code:02x}")),
            (_, code @ ..=0xffff) => out.push_str(&format!("\\u{code:04x}")),
            (_, code) => out.push_str(&format!("\\U{code:08x}")),
        }
    }
    out.push(quote);
}

/// Rust's `escape_debug` spares the same characters as Python, except at the start of a string.
fn is_printable(letter: char) -> bool {
    if letter.is_ascii() {
        return !letter.is_ascii_control();
    }
    String::from_iter([' ', letter]).escape_debug().count() == 2
}
