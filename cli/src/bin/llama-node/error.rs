use std::fmt::Display;
use std::path::{Path, PathBuf};

use llama_node::HostError;

pub type Result<T> = std::result::Result<T, CliError>;

#[derive(Debug, thiserror::Error)]
pub enum CliError {
    #[error(transparent)]
    Host(#[from] HostError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("{path}: {cause}")]
    File { path: PathBuf, cause: String },
    #[error("{0}")]
    Failed(String),
}

impl CliError {
    pub fn file(path: &Path, cause: impl Display) -> Self {
        Self::File {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}
