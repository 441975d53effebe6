//! Whether a user waits for any engine of the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use engine::Health;
use parking_lot::Mutex;

use crate::is_exiting;

static NEXT_CLAIM: AtomicU64 = AtomicU64::new(0);
static URGENT_ENGINES: Mutex<Vec<(u64, Arc<Health>)>> = Mutex::new(Vec::new());
static URGENT_COUNT: AtomicUsize = AtomicUsize::new(0);
/// The threads that wait for a turn, and not to work ahead.
pub static URGENT_WAITERS: AtomicUsize = AtomicUsize::new(0);

/// Work ahead that holds the cores must then not pause.
pub fn is_somebody_waiting() -> bool {
    URGENT_WAITERS.load(Ordering::Relaxed) > 0 || Urgency::is_claimed() || is_exiting()
}

/// Held by an engine while a user waits for it. Background work everywhere gives way.
pub struct Urgency(u64);

impl Urgency {
    pub fn claim(health: &Arc<Health>) -> Self {
        let claim = NEXT_CLAIM.fetch_add(1, Ordering::Relaxed);
        change_urgent(|engines| engines.push((claim, health.clone())));
        Self(claim)
    }

    pub fn is_claimed() -> bool {
        URGENT_COUNT.load(Ordering::Relaxed) > 0
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        change_urgent(|engines| engines.retain(|(claim, _)| *claim != self.0));
    }
}

fn change_urgent(change: impl FnOnce(&mut Vec<(u64, Arc<Health>)>)) {
    let mut engines = URGENT_ENGINES.lock();
    change(&mut engines);
    URGENT_COUNT.store(engines.len(), Ordering::Relaxed);
}

pub fn release_if_lost() {
    change_urgent(|engines| engines.retain(|(_, health)| health.check().is_ok()));
}
