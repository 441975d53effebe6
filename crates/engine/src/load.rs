//! How many requests an engine has, for operators.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::Progress;

#[derive(Default)]
pub struct Load {
    /// Those that somebody waits for, and some that have ended.
    requests: Mutex<Vec<Weak<Progress>>>,
    preemptions: AtomicU64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Occupancy {
    pub running: usize,
    /// They have not begun.
    pub waiting: usize,
    /// They have begun, and another request has their slot.
    pub paused: usize,
    /// How often a reply has given up its slot.
    pub preemptions: u64,
}

impl Load {
    pub(crate) fn add(&self, request: &Arc<Progress>) {
        let mut requests = self.requests.lock();
        if requests.len() == requests.capacity() {
            requests.retain(|it| it.strong_count() > 0);
            let room = requests.len();
            requests.reserve(room);
        }
        requests.push(Arc::downgrade(request));
    }

    pub(crate) fn count_preemption(&self) {
        self.preemptions.fetch_add(1, Ordering::Relaxed);
    }

    pub fn now(&self) -> Occupancy {
        let mut occupancy = Occupancy {
            preemptions: self.preemptions.load(Ordering::Relaxed),
            ..Occupancy::default()
        };
        for request in self.requests.lock().iter().filter_map(Weak::upgrade) {
            let count = match request.queue_time() {
                _ if request.is_cancelled() || request.is_done.load(Ordering::SeqCst) => continue,
                None => &mut occupancy.waiting,
                Some(_) if request.is_paused.load(Ordering::Relaxed) => &mut occupancy.paused,
                Some(_) => &mut occupancy.running,
            };
            *count += 1;
        }
        occupancy
    }
}
