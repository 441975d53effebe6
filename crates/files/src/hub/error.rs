//! Why the hub did not give a file.

use crate::error::FileError;
use crate::http::HttpError;

#[derive(Debug, thiserror::Error)]
pub enum HubError {
    #[error(transparent)]
    Failed(HttpError),
    #[error("{0}")]
    Denied(String),
    #[error("{0}")]
    NotFound(String),
    /// A setting or an answer makes no sense.
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    File(#[from] FileError),
}
