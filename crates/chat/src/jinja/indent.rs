//! Jinja's `indent` filter. minijinja's drops a last line break.

use minijinja::value::{Rest, ValueOrKwargs};
use minijinja::{Error, Value};

use super::errors::{MAX_TEXT_BYTES, too_long};
use super::python::{self, Arguments, check_progress};

pub(super) fn filter(value: &Value, arguments: Rest<ValueOrKwargs>) -> Result<String, Error> {
    let arguments = arguments.into_values();
    let arguments = Arguments::new(&arguments)?;
    let indentation = indentation(&arguments.get(0, "width")?.unwrap_or(4.into()))?;
    let is_set =
        |index, name| Ok::<_, Error>(arguments.get(index, name)?.is_some_and(|it| it.is_true()));
    let (first, blank) = (is_set(1, "first")?, is_set(2, "blank")?);

    let mut text = String::new();
    for (index, line) in python::str(value)?.split('\n').enumerate() {
        let is_indented = if index == 0 {
            first
        } else {
            blank || !line.is_empty()
        };
        text.extend((index > 0).then_some('\n'));
        text.extend(is_indented.then_some(&*indentation));
        text.push_str(line);
        check_progress(&text, 0)?;
    }
    Ok(text)
}

/// A text, or a number of spaces.
pub(super) fn indentation(width: &Value) -> Result<String, Error> {
    match (width.as_str(), width.as_usize().unwrap_or(0)) {
        (Some(text), _) => Ok(text.to_owned()),
        (None, width @ ..=MAX_TEXT_BYTES) => Ok(" ".repeat(width)),
        _ => Err(too_long()),
    }
}
