//! Whether a user waits for any engine of the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use engine::Health;
use parking_lot::Mutex;

use crate::os::exit::is_exiting;

static NEXT_CLAIM: AtomicU64 = AtomicU64::new(0);
static URGENT_ENGINES: Mutex<Vec<(u64, Lane, Arc<Health>)>> = Mutex::new(Vec::new());
static URGENT_COUNTS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
/// The threads that wait for a lease, and not to work ahead.
pub static URGENT_WAITERS: AtomicUsize = AtomicUsize::new(0);

/// Work ahead that holds the cores must then not pause.
pub fn is_somebody_waiting() -> bool {
    URGENT_WAITERS.load(Ordering::Relaxed) > 0 || Urgency::is_claimed() || is_exiting()
}

/// What an engine computes on. Engines give way only to those of their own lane.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Lane {
    #[default]
    Cores,
    /// Every layer is on a GPU or an RPC server.
    Devices,
}

impl Lane {
    pub fn claim(self, health: &Arc<Health>) -> Urgency {
        let claim = NEXT_CLAIM.fetch_add(1, Ordering::Relaxed);
        change_urgent(|engines| engines.push((claim, self, health.clone())));
        Urgency(claim)
    }

    pub fn is_claimed(self) -> bool {
        URGENT_COUNTS[self as usize].load(Ordering::Relaxed) > 0
    }
}

/// Held by an engine while a user waits for it. Background work gives way.
pub struct Urgency(u64);

impl Urgency {
    pub fn claim(health: &Arc<Health>) -> Self {
        Lane::Cores.claim(health)
    }

    pub fn is_claimed() -> bool {
        Lane::Cores.is_claimed()
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        change_urgent(|engines| engines.retain(|(claim, ..)| *claim != self.0));
    }
}

fn change_urgent(change: impl FnOnce(&mut Vec<(u64, Lane, Arc<Health>)>)) {
    let mut engines = URGENT_ENGINES.lock();
    change(&mut engines);
    for lane in [Lane::Cores, Lane::Devices] {
        let count = engines.iter().filter(|(_, it, _)| *it == lane).count();
        URGENT_COUNTS[lane as usize].store(count, Ordering::Relaxed);
    }
}

pub fn release_if_lost() {
    change_urgent(|engines| engines.retain(|(.., health)| health.check().is_ok()));
}
