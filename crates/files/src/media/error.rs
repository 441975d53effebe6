//! Why an image or a clip was refused.

use std::ops::RangeInclusive;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum MediaError {
    #[error("the {0} is empty")]
    Empty(&'static str),
    #[error("the data is {0}; send an image as PNG, JPEG or WebP, and audio as WAV")]
    Unsupported(&'static str),
    #[error("the {what} is broken: {cause}")]
    Broken { what: &'static str, cause: String },
    #[error("{what} is {value}; the limit is {} to {}", allowed.start(), allowed.end())]
    Limit {
        what: &'static str,
        value: u64,
        allowed: RangeInclusive<u64>,
    },
    #[error(
        "{0:?} is not a base64 data URL; links and paths are never opened, so send the content \
         as data:TYPE;base64,DATA"
    )]
    NotDataUrl(String),
}

impl MediaError {
    pub(super) fn broken(what: &'static str, cause: impl ToString) -> Self {
        let cause = cause.to_string();
        Self::Broken { what, cause }
    }
}

pub fn within(
    value: u64,
    allowed: RangeInclusive<u64>,
    what: &'static str,
) -> Result<(), MediaError> {
    if allowed.contains(&value) {
        return Ok(());
    }
    Err(MediaError::Limit {
        what,
        value,
        allowed,
    })
}

pub(super) const MAX_ENCODED_BYTES: usize = 64 << 20;

pub(super) fn check_encoded_size(bytes: usize) -> Result<(), MediaError> {
    within(
        bytes as u64,
        0..=MAX_ENCODED_BYTES as u64,
        "an image or audio file's size in bytes",
    )
}
