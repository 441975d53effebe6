//! An error as a node reports it: a stable code, and a message for people.

use chat::ChatError;
use engine::{EngineError, NativeError};
use files::FileError;
use files::media::MediaError;
use grammar::GrammarError;

/// The `code` of the error frames of this plugin's nodes.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ErrorCode {
    Chat,
    ContextOverflow,
    Engine,
    File,
    Internal,
    Interrupted,
    InvalidArguments,
    InvalidGrammar,
    InvalidInput,
    InvalidMedia,
    InvalidParams,
    MediaMarkers,
    NoProjector,
    Overloaded,
    TooLarge,
    Truncated,
    UnknownCommand,
    UnknownLabel,
    UnknownTool,
    Unsupported,
    /// After it, the media that waits for a turn is dropped.
    UnusableMedia,
}

impl ErrorCode {
    pub fn error(self, message: impl ToString) -> NodeError {
        NodeError::new(self.name(), message)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Chat => "chat",
            Self::ContextOverflow => "context_overflow",
            Self::Engine => "engine",
            Self::File => "file",
            Self::Internal => "internal",
            Self::Interrupted => "interrupted",
            Self::InvalidArguments => "invalid_arguments",
            Self::InvalidGrammar => "invalid_grammar",
            Self::InvalidInput => "invalid_input",
            Self::InvalidMedia => "invalid_media",
            Self::InvalidParams => "invalid_params",
            Self::MediaMarkers => "media_markers",
            Self::NoProjector => "no_projector",
            Self::Overloaded => "overloaded",
            Self::TooLarge => "too_large",
            Self::Truncated => "truncated",
            Self::UnknownCommand => "unknown_command",
            Self::UnknownLabel => "unknown_label",
            Self::UnknownTool => "unknown_tool",
            Self::Unsupported => "unsupported",
            Self::UnusableMedia => "unusable_media",
        }
    }
}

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
        ErrorCode::InvalidInput.error(message)
    }

    pub fn params(message: impl ToString) -> Self {
        ErrorCode::InvalidParams.error(message)
    }

    pub fn too_large(what: &str, bytes: usize, limit: usize) -> Self {
        let message = format!("the {what} has {bytes} bytes; the limit is {limit}");
        ErrorCode::TooLarge.error(message)
    }

    pub(crate) fn is(&self, code: ErrorCode) -> bool {
        self.code == code.name()
    }

    /// Says which param or part of the input the error is about.
    pub fn about(self, subject: &str) -> Self {
        Self::new(self.code, format!("{subject}: {}", self.message))
    }
}

impl From<EngineError> for NodeError {
    fn from(error: EngineError) -> Self {
        let code = match error {
            EngineError::File(_) | EngineError::Load { .. } => ErrorCode::File,
            EngineError::Grammar(_) => ErrorCode::InvalidGrammar,
            EngineError::Unsupported(_) => ErrorCode::Unsupported,
            EngineError::NoSuchLayer { .. } | EngineError::NoSuchToken { .. } => {
                ErrorCode::InvalidInput
            }
            EngineError::TooLong { .. } => ErrorCode::ContextOverflow,
            _ => ErrorCode::Engine,
        };
        code.error(error)
    }
}

macro_rules! with_code {
    ($($error:ty => $code:expr),*) => {$(
        impl From<$error> for NodeError {
            fn from(error: $error) -> Self {
                $code.error(error)
            }
        }
    )*};
}
with_code!(
    ChatError => ErrorCode::Chat,
    FileError => ErrorCode::File,
    GrammarError => ErrorCode::InvalidGrammar,
    MediaError => ErrorCode::InvalidMedia,
    NativeError => ErrorCode::Engine
);
