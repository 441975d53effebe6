//! The errors that stop a template, and how users are told of them.

use minijinja::{Error, ErrorKind};

use crate::ChatError;

/// No prompt, and no text on the way to one, is longer.
pub const MAX_TEXT_BYTES: usize = 64 << 20;

pub fn failure(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidOperation, message.into())
}

pub fn runaway(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::OutOfFuel, message.into())
}

pub fn too_long() -> Error {
    runaway(format!("its text passed {} MB", MAX_TEXT_BYTES >> 20))
}

pub fn render_error(error: Error) -> ChatError {
    let recursed = (error.detail()).is_some_and(|detail| detail.contains("recursion limit"));
    match error.kind() {
        ErrorKind::WriteFailure => ChatError::Runaway(describe(&too_long())),
        kind if kind == ErrorKind::OutOfFuel || recursed => ChatError::Runaway(describe(&error)),
        _ => ChatError::Render(describe(&error)),
    }
}

pub fn describe(error: &Error) -> String {
    let cause = match (error.detail(), error.kind()) {
        (Some(detail), _) => detail.to_owned(),
        (None, ErrorKind::OutOfFuel) => "it used up its budget of steps and memory".to_owned(),
        (None, kind) => kind.to_string(),
    };
    match error.line() {
        Some(line) => format!("{cause} (line {line})"),
        None => cause,
    }
}
