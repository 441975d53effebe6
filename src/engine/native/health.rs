//! What happens when an assert fails on a thread that ggml owns.
//!
//! Nothing can catch an exception there, and returning would abort the host. So that thread is
//! parked for good, along with the engine that waits for it, and the engine's users are told why.

use std::cell::RefCell;
use std::ffi::c_char;
use std::sync::{Arc, LazyLock, OnceLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use crate::engine::{self, EngineError, cores};

const POLL_INTERVAL: Duration = Duration::from_millis(5);

type Alarm = dyn Fn(EngineError) + Send + Sync;

thread_local!(static ALARM: RefCell<Option<Arc<Alarm>>> = const { RefCell::new(None) });

/// Whether a model can still compute.
#[derive(Debug, Default)]
pub struct Health {
    loss: OnceLock<String>,
    alarms: Mutex<Vec<Weak<Alarm>>>,
}

/// ggml does not say which server failed, so all models on RPC servers fail together.
static RPC: LazyLock<Arc<Health>> = LazyLock::new(Arc::default);

impl Health {
    pub fn of_rpc() -> Arc<Self> {
        RPC.clone()
    }

    pub fn check(&self) -> Result<(), EngineError> {
        match self.loss.get() {
            Some(cause) => Err(EngineError::Lost(cause.clone())),
            None => Ok(()),
        }
    }

    /// Says that this thread is about to make calls that never return after a loss.
    pub(super) fn depend_on(&self) -> Result<(), EngineError> {
        let mut alarms = self.alarms.lock();
        alarms.retain(|alarm| alarm.strong_count() > 0);
        alarms.extend(ALARM.with_borrow(|alarm| alarm.as_ref().map(Arc::downgrade)));
        self.check()
    }

    /// Runs `work` on a thread of its own, and waits for its end or for a loss.
    pub fn wait_unless_lost(&self, work: impl FnOnce() + Send + 'static) {
        if let Ok(thread) = engine::spawn("llama-release", work) {
            while !thread.is_finished() && self.check().is_ok() {
                std::thread::sleep(POLL_INTERVAL);
            }
        }
    }

    fn lose(&self, cause: String) {
        let cause = self.loss.get_or_init(|| cause);
        for alarm in self.alarms.lock().iter().filter_map(Weak::upgrade) {
            alarm(EngineError::Lost(cause.clone()));
        }
    }
}

/// Runs `work`. If an RPC server that it uses is lost it may never return, so `alarm` is called,
/// from another thread.
pub fn with_alarm<T>(
    alarm: impl Fn(EngineError) + Send + Sync + 'static,
    work: impl FnOnce() -> T,
) -> T {
    ALARM.set(Some(Arc::new(alarm)));
    let result = work();
    ALARM.set(None);
    result
}

pub(super) unsafe extern "C" fn on_stray_abort(message: *const c_char) {
    // SAFETY: ggml passes a C string.
    let message = unsafe { super::owned_text(message) }.unwrap_or_default();
    tracing::error!("{message}");
    if message.contains("ggml-rpc") {
        let cause = "an RPC server died or broke the protocol; restart the host to use RPC again";
        RPC.lose(cause.to_owned());
    } else if let Some(health) = cores::holder() {
        health.lose(message);
    }
    cores::release_if_lost();
    loop {
        std::thread::park();
    }
}
