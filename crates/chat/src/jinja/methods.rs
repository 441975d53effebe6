//! Python's methods, where minijinja's `pycompat` lacks them or differs.

use minijinja::value::{Tuple, ValueKind, from_args};
use minijinja::{Error, ErrorKind, State, Value};
use minijinja_contrib::pycompat;

use super::errors::failure;
use super::python;

pub(super) fn call(
    state: &mut State,
    value: &Value,
    method: &str,
    arguments: &[Value],
) -> Result<Value, Error> {
    let result = match (value.as_str(), value.kind(), method) {
        (Some(text), ..) => string_method(text, method, arguments),
        (_, ValueKind::Seq | ValueKind::Map, "copy") => Ok(value.clone()),
        (_, ValueKind::Seq | ValueKind::Iterable, "index") => list_index(state, value, arguments),
        _ => Err(ErrorKind::UnknownMethod.into()),
    };
    match result {
        Err(error) if error.kind() == ErrorKind::UnknownMethod => {
            pycompat::unknown_method_callback(state, value, method, arguments)
        }
        result => result,
    }
}

pub(super) fn trim(value: &Value, letters: Option<&str>) -> Result<Value, Error> {
    Ok(python::str(value)?.trim_matches(strippable(letters)).into())
}

/// Python's white space also has the four ASCII separators.
fn strippable(letters: Option<&str>) -> impl Fn(char) -> bool {
    move |letter| match letters {
        Some(letters) => letters.contains(letter),
        None => letter.is_whitespace() || ('\u{1c}'..='\u{1f}').contains(&letter),
    }
}

fn string_method(text: &str, method: &str, arguments: &[Value]) -> Result<Value, Error> {
    let letters = || from_args(arguments).map(|(letters,): (Option<&str>,)| strippable(letters));
    let part = || from_args(arguments).map(|(part,): (&str,)| part);
    let triple = |parts: [&str; 3]| Value::from(Tuple::from(parts.map(Value::from)));
    let position = |found: Option<usize>| match found {
        Some(offset) => Ok(Value::from(text[..offset].chars().count())),
        None => Err(failure("substring not found")),
    };
    Ok(match method {
        "strip" => text.trim_matches(letters()?).into(),
        "lstrip" => text.trim_start_matches(letters()?).into(),
        "rstrip" => text.trim_end_matches(letters()?).into(),
        "removeprefix" => text.strip_prefix(part()?).unwrap_or(text).into(),
        "removesuffix" => text.strip_suffix(part()?).unwrap_or(text).into(),
        "index" => position(text.find(part()?))?,
        "rindex" => position(text.rfind(part()?))?,
        "partition" => match text.split_once(part()?) {
            Some((before, after)) => triple([before, part()?, after]),
            None => triple([text, "", ""]),
        },
        "rpartition" => match text.rsplit_once(part()?) {
            Some((before, after)) => triple([before, part()?, after]),
            None => triple(["", "", text]),
        },
        "rsplit" => rsplit(text, arguments)?,
        _ => return Err(ErrorKind::UnknownMethod.into()),
    })
}

fn rsplit(text: &str, arguments: &[Value]) -> Result<Value, Error> {
    let (separator, splits): (Option<&str>, Option<i64>) = from_args(arguments)?;
    let splits = splits.and_then(|splits| usize::try_from(splits).ok());
    let splits = splits.unwrap_or(text.len());
    let mut parts = Vec::new();
    if let Some(separator) = separator {
        parts.extend(text.rsplitn(splits.saturating_add(1), separator));
    } else {
        let mut rest = text.trim_end();
        while parts.len() < splits
            && let Some((before, word)) = rest.rsplit_once(char::is_whitespace)
        {
            parts.push(word);
            rest = before.trim_end();
        }
        parts.extend((!rest.is_empty()).then_some(rest));
    }
    Ok(parts.into_iter().rev().collect())
}

fn list_index(state: &State, list: &Value, arguments: &[Value]) -> Result<Value, Error> {
    let (wanted,): (&Value,) = from_args(arguments)?;
    state.consume_fuel(list.len().unwrap_or(0) as u64)?;
    let index = list.try_iter()?.position(|item| item == *wanted);
    (index.map(Value::from)).ok_or_else(|| failure("the item is not in the list"))
}
