//! Two graphs computed at once spin against each other, so engines lease the cores, one step each, in
//! the order that they asked.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use engine::Health;
use parking_lot::{Condvar, Mutex};

use super::throttle::{self, Policy};
use super::urgency::{self, Lane, URGENT_WAITERS};

/// The first entry has the cores.
static QUEUE: Mutex<VecDeque<(u64, Arc<Health>)>> = Mutex::new(VecDeque::new());
static QUEUE_MOVED: Condvar = Condvar::new();
static NEXT_TICKET: AtomicU64 = AtomicU64::new(0);

/// The right to compute, until it is dropped.
pub struct Lease {
    ticket: u64,
}

/// Waits for the cores.
pub fn lease(health: &Arc<Health>, policy: Policy) -> Lease {
    let ticket = NEXT_TICKET.fetch_add(1, Ordering::Relaxed);
    if policy.lane == Lane::Devices {
        // Looking up the embeddings is all that is left for the cores.
        throttle::start_lease(Policy::default());
        return Lease { ticket };
    }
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
    throttle::start_lease(policy);
    Lease { ticket }
}

impl Drop for Lease {
    fn drop(&mut self) {
        QUEUE.lock().retain(|(ticket, _)| *ticket != self.ticket);
        QUEUE_MOVED.notify_all();
    }
}

pub fn holder() -> Option<Arc<Health>> {
    QUEUE.lock().front().map(|(_, health)| health.clone())
}

/// Takes away what lost engines hold, since they will never give it back.
pub fn release_if_lost() {
    QUEUE.lock().retain(|(_, health)| health.check().is_ok());
    QUEUE_MOVED.notify_all();
    urgency::release_if_lost();
}
