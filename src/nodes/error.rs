//! An error as a node reports it: a stable code, and a message for people.

use crate::engine::EngineError;
use crate::engine::native::NativeError;
use chat::ChatError;
use files::FileError;
use files::media::MediaError;
use grammar::GrammarError;

#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct NodeError {
    pub code: &'static str,
    pub message: String,
}

impl NodeError {
    pub fn new(code: &'static str, message: impl ToString) -> Self {
        Self {
            code,
            message: message.to_string(),
        }
    }

    pub fn input(message: impl ToString) -> Self {
        Self::new("invalid_input", message)
    }

    pub fn params(message: impl ToString) -> Self {
        Self::new("invalid_params", message)
    }

    pub fn too_large(what: &str, bytes: usize, limit: usize) -> Self {
        let message = format!("the {what} has {bytes} bytes; the limit is {limit}");
        Self::new("too_large", message)
    }

    /// Says which param or part of the input the error is about.
    pub fn about(self, subject: &str) -> Self {
        Self::new(self.code, format!("{subject}: {}", self.message))
    }
}

impl From<EngineError> for NodeError {
    fn from(error: EngineError) -> Self {
        let code = match error {
            EngineError::File(_) | EngineError::Load { .. } => "file",
            EngineError::Grammar(_) => "invalid_grammar",
            EngineError::Unsupported(_) => "unsupported",
            EngineError::NoSuchLayer { .. } | EngineError::NoSuchToken { .. } => "invalid_input",
            EngineError::TooLong { .. } => "context_overflow",
            _ => "engine",
        };
        Self::new(code, error)
    }
}

macro_rules! with_code {
    ($($error:ty => $code:literal),*) => {$(
        impl From<$error> for NodeError {
            fn from(error: $error) -> Self {
                Self::new($code, error)
            }
        }
    )*};
}
with_code!(
    ChatError => "chat",
    FileError => "file",
    GrammarError => "invalid_grammar",
    MediaError => "invalid_media",
    NativeError => "engine"
);
