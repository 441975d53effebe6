//! Whether a model, or a device under it, can still compute.
//!
//! After some faults the threads that use a model never return, so those who wait for them ask here.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use crate::{EngineError, spawn};

/// How often a wait for a job looks whether its model was lost.
pub const HEALTH_CHECK_INTERVAL: Duration = Duration::from_millis(50);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

type Alarm = dyn Fn(EngineError) + Send + Sync;

thread_local!(static ALARM: RefCell<Option<Arc<Alarm>>> = const { RefCell::new(None) });

#[derive(Debug, Default)]
pub struct Health {
    loss: OnceLock<String>,
    devices: Vec<Arc<Health>>,
    alarms: Mutex<Vec<Weak<Alarm>>>,
}

impl Health {
    /// Of the present connections to RPC servers. They are lost together, so that the servers that
    /// live drop their half of a model, and have room for it when it is loaded again.
    pub fn of_rpc() -> Arc<Self> {
        static PRESENT: Mutex<Option<Arc<Health>>> = Mutex::new(None);
        let mut present = PRESENT.lock();
        present.take_if(|health| health.check().is_err());
        present.get_or_insert_default().clone()
    }

    /// Of a model that is lost with any of these devices.
    pub fn on_devices(devices: Vec<Arc<Self>>) -> Self {
        Self {
            devices,
            ..Self::default()
        }
    }

    /// After this kind of loss, the model can be loaded again.
    pub fn has_lost_a_device(&self) -> bool {
        self.devices.iter().any(|device| device.check().is_err())
    }

    /// The loss, if there was one, since it explains whatever else went wrong.
    pub(crate) fn cause_of(&self, error: EngineError) -> EngineError {
        self.check().err().unwrap_or(error)
    }

    pub fn check(&self) -> Result<(), EngineError> {
        match self.loss.get() {
            Some(cause) => Err(EngineError::Lost(cause.clone())),
            None => self.devices.iter().try_for_each(|device| device.check()),
        }
    }

    /// Has a loss raise this thread's [`with_alarm`], which only release 0.1's callers set.
    #[doc(hidden)]
    pub fn depend_on(&self) -> Result<(), EngineError> {
        let mut alarms = self.alarms.lock();
        alarms.retain(|alarm| alarm.strong_count() > 0);
        alarms.extend(ALARM.with_borrow(|alarm| alarm.as_ref().map(Arc::downgrade)));
        self.check()
    }

    /// Runs `work` on a thread of its own, and waits for its end or for a loss.
    #[doc(hidden)]
    pub fn wait_unless_lost(&self, work: impl FnOnce() + Send + 'static) {
        if let Ok(thread) = spawn("llama-release", work) {
            while !thread.is_finished() && self.check().is_ok() {
                std::thread::sleep(POLL_INTERVAL);
            }
        }
    }

    /// For good. The first cause is kept.
    pub fn lose(&self, cause: String) {
        let cause = self.loss.get_or_init(|| cause);
        for alarm in self.alarms.lock().iter().filter_map(Weak::upgrade) {
            alarm(EngineError::Lost(cause.clone()));
        }
    }
}

/// Runs `work`. If an RPC server that it uses is lost, `alarm` is called from another thread.
#[doc(hidden)]
pub fn with_alarm<T>(
    alarm: impl Fn(EngineError) + Send + Sync + 'static,
    work: impl FnOnce() -> T,
) -> T {
    ALARM.set(Some(Arc::new(alarm)));
    let result = work();
    ALARM.set(None);
    result
}
