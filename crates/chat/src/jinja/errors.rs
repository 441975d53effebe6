//! The errors with which our filters and methods stop a template.

use minijinja::{Error, ErrorKind};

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
