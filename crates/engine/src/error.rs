//! What can go wrong in the engine.

use std::path::{Path, PathBuf};

use files::FileError;
use grammar::{GrammarError, NativeError};

#[derive(Debug, thiserror::Error)]
pub enum EngineError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Grammar(#[from] GrammarError),
    #[error("cannot start llama.cpp: {0}")]
    Backend(String),
    #[error("cannot load {}: {cause}", path.display())]
    Load { path: PathBuf, cause: String },
    #[error("cannot use the RPC server {server}: {cause}")]
    RpcServer { server: String, cause: String },
    #[error("cannot set up the model with this context_size, batch_size and backend: {0}")]
    Context(NativeError),
    #[error(
        "the context needs {needed_mib} MiB of memory, but {available_mib} MiB are free; \
         lower context_size, batch_size or backend.parallel"
    )]
    OutOfMemory { needed_mib: u64, available_mib: u64 },
    /// The model is fine, but cannot do what is asked.
    #[error("{0}")]
    Unsupported(String),
    #[error(
        "layer {layer} is out of range: the model has layers 0 to {}, or -{count} to -1 from the end",
        count - 1
    )]
    NoSuchLayer { layer: i32, count: i64 },
    #[error("token id {token} is out of range: the vocabulary has ids 0 to {}", size - 1)]
    NoSuchToken { token: i64, size: usize },
    #[error("the input has {tokens} tokens, but context_size leaves room for {limit}")]
    TooLong { tokens: usize, limit: usize },
    #[error("llama.cpp failed: {0}")]
    Native(#[from] NativeError),
    #[error("the model can no longer compute: {0}")]
    Lost(String),
    #[error("internal error in the engine: {0}")]
    Internal(String),
}

impl EngineError {
    pub(crate) fn job_dropped() -> Self {
        Self::Internal("the engine dropped the job".into())
    }

    pub fn load(path: &Path, cause: impl ToString) -> Self {
        Self::Load {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}
