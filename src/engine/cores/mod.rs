//! Shares the CPU between engines. Two graphs computed at once spin against each other, so
//! engines take turns, one step each, in the order that they asked. A turn then uses as many
//! threads as other processes leave room for.

mod barrier;
mod governor;
mod load;
pub(super) mod openmp;
mod pool;
mod throttle;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use parking_lot::{Condvar, Mutex};

use super::native::{Health, is_exiting};
pub(crate) use throttle::{Policy, adapt, expect_rows, urgent_threads};

/// The first entry has the cores.
static QUEUE: Mutex<VecDeque<(u64, Arc<Health>)>> = Mutex::new(VecDeque::new());
static QUEUE_MOVED: Condvar = Condvar::new();
static NEXT_TICKET: AtomicU64 = AtomicU64::new(0);
static URGENT_ENGINES: Mutex<Vec<(u64, Arc<Health>)>> = Mutex::new(Vec::new());
static URGENT_COUNT: AtomicUsize = AtomicUsize::new(0);
/// The threads in the queue that are not working ahead.
static URGENT_WAITERS: AtomicUsize = AtomicUsize::new(0);

/// Physical cores, within the affinity mask and the container's quota.
pub fn default_threads() -> usize {
    let allowed = std::thread::available_parallelism().map_or(1, usize::from);
    num_cpus::get_physical().min(allowed)
}

/// `setting`, unless it is absent or 0.
pub fn threads_or(setting: Option<u32>, automatic: usize) -> usize {
    (setting.filter(|&count| count > 0)).map_or(automatic, |count| count as usize)
}

/// The right to compute, until it is dropped.
pub struct Turn {
    ticket: u64,
}

impl Turn {
    #[doc(hidden)]
    #[deprecated(note = "workers need no care any more")]
    pub fn keeping_workers(self) -> Self {
        self
    }
}

#[doc(hidden)]
#[deprecated(note = "workers need no care any more")]
pub fn dismiss_workers() {}

pub fn wait_for_turn(health: &Arc<Health>) -> Turn {
    wait_with_policy(health, Policy::default())
}

pub(crate) fn wait_with_policy(health: &Arc<Health>, policy: Policy) -> Turn {
    let ticket = NEXT_TICKET.fetch_add(1, Ordering::Relaxed);
    let urgent = usize::from(!policy.yields());
    let mut queue = QUEUE.lock();
    queue.push_back((ticket, health.clone()));
    URGENT_WAITERS.fetch_add(urgent, Ordering::Relaxed);
    QUEUE_MOVED.wait_while(&mut queue, |queue| {
        queue.front().is_none_or(|(first, _)| *first != ticket) && health.check().is_ok()
    });
    URGENT_WAITERS.fetch_sub(urgent, Ordering::Relaxed);
    if health.check().is_err() {
        queue.retain(|(waiting, _)| *waiting != ticket);
        QUEUE_MOVED.notify_all();
    }
    drop(queue);
    throttle::start_turn(policy);
    Turn { ticket }
}

impl Drop for Turn {
    fn drop(&mut self) {
        QUEUE.lock().retain(|(ticket, _)| *ticket != self.ticket);
        QUEUE_MOVED.notify_all();
    }
}

/// Work ahead that holds the cores must then not pause.
fn is_somebody_waiting() -> bool {
    URGENT_WAITERS.load(Ordering::Relaxed) > 0 || Urgency::is_claimed() || is_exiting()
}

/// Held by an engine while a user waits for it. Background work everywhere gives way.
pub struct Urgency(u64);

impl Urgency {
    pub fn claim(health: &Arc<Health>) -> Self {
        let ticket = NEXT_TICKET.fetch_add(1, Ordering::Relaxed);
        change_urgent(|engines| engines.push((ticket, health.clone())));
        Self(ticket)
    }

    pub fn is_claimed() -> bool {
        URGENT_COUNT.load(Ordering::Relaxed) > 0
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        change_urgent(|engines| engines.retain(|(ticket, _)| *ticket != self.0));
    }
}

fn change_urgent(change: impl FnOnce(&mut Vec<(u64, Arc<Health>)>)) {
    let mut engines = URGENT_ENGINES.lock();
    change(&mut engines);
    URGENT_COUNT.store(engines.len(), Ordering::Relaxed);
}

pub(super) fn holder() -> Option<Arc<Health>> {
    QUEUE.lock().front().map(|(_, health)| health.clone())
}

/// Takes away what lost engines hold, since they will never give it back.
pub(super) fn release_if_lost() {
    QUEUE.lock().retain(|(_, health)| health.check().is_ok());
    QUEUE_MOVED.notify_all();
    change_urgent(|engines| engines.retain(|(_, health)| health.check().is_ok()));
}
