//! The state that a job shares with its handle.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::Interrupt;
use crate::deadline::Deadline;

/// A job that somebody waits for pauses while this many of its events are unread.
pub(crate) const MAX_UNREAD: usize = 64;

/// Somebody who waits for a job.
struct Waiter {
    interrupt: Interrupt,
    since: Instant,
    queue_time: OnceLock<Duration>,
    deadline: Mutex<Deadline>,
}

#[derive(Default)]
pub struct Progress {
    /// Prompt tokens that this job did not have to decode.
    pub cached: AtomicUsize,
    pub drafted: AtomicUsize,
    pub accepted: AtomicUsize,
    /// Tokens of the reply that were ready before anybody waited for them.
    pub ahead: AtomicUsize,
    pub(crate) unread: AtomicUsize,
    pub(crate) is_dropped: AtomicBool,
    pub(crate) is_done: AtomicBool,
    /// The job has done all that it may do before somebody waits for it.
    pub(crate) is_idle: AtomicBool,
    /// Another job has taken its slot.
    pub(crate) is_paused: AtomicBool,
    /// Somebody waits for the job, but only as far as its score.
    pub(crate) is_score_awaited: AtomicBool,
    waiter: OnceLock<Waiter>,
}

impl Progress {
    pub(crate) fn new(cached: usize) -> Self {
        Self {
            cached: cached.into(),
            ..Self::default()
        }
    }

    /// How long somebody waited until the engine began the job. `None` until it has.
    pub fn queue_time(&self) -> Option<Duration> {
        self.waiter.get()?.queue_time.get().copied()
    }

    /// False if somebody waits for the job already.
    pub(crate) fn wait_from(&self, now: Instant, interrupt: &Interrupt) -> bool {
        let waiter = Waiter {
            interrupt: interrupt.clone(),
            since: now,
            queue_time: OnceLock::new(),
            deadline: Mutex::new(Deadline::unheard(now)),
        };
        let is_first = self.waiter.set(waiter).is_ok();
        // With its first clause ready, a turn does not wait for the engine.
        if self.is_idle.load(Ordering::SeqCst) || self.is_done.load(Ordering::SeqCst) {
            self.begin(now);
        }
        is_first
    }

    pub(crate) fn begin(&self, now: Instant) {
        if let Some(waiter) = self.waiter.get() {
            waiter.queue_time.get_or_init(|| now - waiter.since);
        }
    }

    /// `None` while nobody waits for all of the job.
    pub(crate) fn deadline(&self) -> Option<Deadline> {
        Some(*self.waiter.get()?.deadline.lock())
    }

    pub(crate) fn change_deadline(&self, change: impl FnOnce(&mut Deadline)) {
        if let Some(waiter) = self.waiter.get() {
            change(&mut waiter.deadline.lock());
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.is_dropped.load(Ordering::Relaxed)
            || (self.waiter.get()).is_some_and(|it| it.interrupt.is_raised())
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.waiter.get().is_some() || self.is_score_awaited.load(Ordering::SeqCst)
    }
}
