//! The only code that calls llama.cpp.

pub mod blocks;
pub mod cores;
pub mod encoder;
mod error;
pub mod generator;
pub mod grammar;
pub mod graph;
pub mod native;
pub mod projector;
pub mod settings;
pub mod shared;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub use error::{EngineError, catch_panic};

/// llama.cpp's grammar and regex code, and nested input, recurse deeply.
const STACK_BYTES: usize = 16 << 20;

pub fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> Result<std::thread::JoinHandle<()>, EngineError> {
    std::thread::Builder::new()
        .name(name.to_owned())
        .stack_size(STACK_BYTES)
        .spawn(work)
        .map_err(|error| EngineError::Internal(format!("cannot start a thread: {error}")))
}

/// Raised when the host abandons a call.
#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
