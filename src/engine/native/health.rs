//! What happens when an assert fails on a thread that ggml owns.
//!
//! Nothing can catch an exception there, and returning would abort the host. So that thread is
//! parked for good, along with the engine that waits for it, and the engine's users are told why.

use std::ffi::c_char;
use std::sync::{Arc, LazyLock, OnceLock};

use crate::engine::{EngineError, cores};

/// Whether a model can still compute.
#[derive(Debug, Default)]
pub struct Health(OnceLock<String>);

/// ggml does not say which server failed, so all models on RPC servers fail together.
static RPC: LazyLock<Arc<Health>> = LazyLock::new(Arc::default);

impl Health {
    pub fn of_rpc() -> Arc<Self> {
        RPC.clone()
    }

    pub fn check(&self) -> Result<(), EngineError> {
        match self.0.get() {
            Some(cause) => Err(EngineError::Lost(cause.clone())),
            None => Ok(()),
        }
    }
}

pub(super) unsafe extern "C" fn on_stray_abort(message: *const c_char) {
    // SAFETY: ggml passes a C string.
    let message = unsafe { super::owned_text(message) }.unwrap_or_default();
    tracing::error!("{message}");
    if message.contains("ggml-rpc") {
        let cause = "an RPC server died or broke the protocol; restart the host to use RPC again";
        let _ = RPC.0.set(cause.to_owned());
    } else if let Some(health) = cores::holder() {
        let _ = health.0.set(message);
    }
    cores::release_if_lost();
    loop {
        std::thread::park();
    }
}
