//! Why the hub did not give a file.

use crate::error::FileError;

#[derive(Debug, thiserror::Error)]
pub enum HubError {
    /// The network or the server failed; another try may succeed.
    #[error("{0}")]
    Unavailable(String),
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
