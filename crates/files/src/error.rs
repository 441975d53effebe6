//! What can be wrong with a file, in words that say how to mend it.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("the file {} does not exist", .0.display())]
    Missing(PathBuf),
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("{} {fault}", path.display())]
    Unusable { path: PathBuf, fault: String },
    #[error("{file} has the SHA-256 {found}, but model_sha256 asks for {wanted}")]
    Checksum {
        file: String,
        found: String,
        wanted: String,
    },
    #[error("{value:?} is not a valid {what}: {rule}")]
    Malformed {
        what: &'static str,
        value: String,
        rule: &'static str,
    },
    #[error("cannot get {reference}: {cause}")]
    Hub { reference: String, cause: String },
    #[error("no conversation named {name:?} is saved in {}", folder.display())]
    NotSaved { name: String, folder: PathBuf },
}

impl FileError {
    pub(super) fn reading(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| match cause.kind() {
            io::ErrorKind::NotFound => Self::Missing(path.to_owned()),
            _ => Self::Read {
                path: path.to_owned(),
                cause,
            },
        }
    }

    pub(super) fn writing(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Write {
            path: path.to_owned(),
            cause,
        }
    }

    pub(super) fn unusable(path: &Path, fault: impl Into<String>) -> Self {
        Self::Unusable {
            path: path.to_owned(),
            fault: fault.into(),
        }
    }

    pub(super) fn malformed(what: &'static str, value: &str, rule: &'static str) -> Self {
        const SHOWN_CHARS: usize = 200;
        let value = value.chars().take(SHOWN_CHARS).collect();
        Self::Malformed { what, value, rule }
    }
}

/// What a parser found wrong. It knows no path; [`Fault::in_file`] adds one.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Completes a sentence whose subject is the file: "is empty".
    #[error("{0}")]
    Content(String),
}

impl Fault {
    pub fn new(fault: impl Into<String>) -> Self {
        Self::Content(fault.into())
    }

    pub fn damaged(detail: impl std::fmt::Display) -> Self {
        Self::Content(format!("is damaged: {detail}"))
    }

    pub fn in_file(self, path: &Path) -> FileError {
        match self {
            Self::Io(cause) => FileError::reading(path)(cause),
            Self::Content(fault) => FileError::unusable(path, fault),
        }
    }
}
