//! Why a server did not give what was asked for.

use std::io;
use std::time::Duration;

#[derive(Debug, thiserror::Error)]
pub enum HttpError {
    /// The connection failed, broke or stalled.
    #[error("{0}")]
    Network(String),
    #[error("the server answered {status} ({server})")]
    Status {
        server: String,
        status: u16,
        /// The hub's name for the cause.
        code: Option<String>,
        retry_after: Option<Duration>,
    },
    /// More tries would not help now, but a later start may succeed.
    #[error("{0}")]
    GaveUp(String),
    /// A setting or an answer makes no sense.
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Write(#[from] io::Error),
}

impl HttpError {
    pub(crate) fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Network(_)
                | Self::Status {
                    status: 408 | 425 | 429 | 500 | 502..,
                    ..
                }
        )
    }
}
