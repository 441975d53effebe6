//! Shares the CPU between engines. Two graphs computed at once spin against each other, so
//! engines take turns, one step each, in the order that they asked.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use parking_lot::{Condvar, Mutex};

use super::native::Health;

/// The first entry has the cores.
static QUEUE: Mutex<VecDeque<(u64, Arc<Health>)>> = Mutex::new(VecDeque::new());
static QUEUE_MOVED: Condvar = Condvar::new();
static NEXT_TICKET: AtomicU64 = AtomicU64::new(0);
static URGENT_ENGINES: Mutex<Vec<(u64, Arc<Health>)>> = Mutex::new(Vec::new());
static URGENT_COUNT: AtomicUsize = AtomicUsize::new(0);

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
    keeps_workers: bool,
}

impl Turn {
    /// For a thread that will ask again at once, or else call [`dismiss_workers`].
    pub fn keeping_workers(mut self) -> Self {
        self.keeps_workers = true;
        self
    }
}

/// Ends the OpenMP workers of this thread. While a process has more of them than cores, idle
/// ones included, libgomp sleeps at every barrier instead of spinning, which slows decoding.
pub fn dismiss_workers() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const OMP_PAUSE_SOFT: std::ffi::c_int = 1;
        unsafe extern "C" {
            safe fn omp_pause_resource_all(kind: std::ffi::c_int) -> std::ffi::c_int;
        }
        omp_pause_resource_all(OMP_PAUSE_SOFT);
    }
}

pub fn wait_for_turn(health: &Arc<Health>) -> Turn {
    let ticket = NEXT_TICKET.fetch_add(1, Ordering::Relaxed);
    let mut queue = QUEUE.lock();
    queue.push_back((ticket, health.clone()));
    QUEUE_MOVED.wait_while(&mut queue, |queue| {
        queue.front().is_none_or(|(first, _)| *first != ticket) && health.check().is_ok()
    });
    if health.check().is_err() {
        queue.retain(|(waiting, _)| *waiting != ticket);
        QUEUE_MOVED.notify_all();
    }
    Turn {
        ticket,
        keeps_workers: false,
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !self.keeps_workers || QUEUE.lock().len() > 1 {
            dismiss_workers();
        }
        QUEUE.lock().retain(|(ticket, _)| *ticket != self.ticket);
        QUEUE_MOVED.notify_all();
    }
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
