//! The state that a job shares with its handle.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::Interrupt;

/// A job that somebody waits for pauses while this many of its events are unread.
pub(crate) const MAX_UNREAD: usize = 64;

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
    /// The job has ended, or has done all that it may do before somebody waits for it.
    pub(crate) is_idle: AtomicBool,
    /// Somebody waits for the job, but only as far as its score.
    pub(crate) is_score_awaited: AtomicBool,
    /// Set once somebody waits for the job.
    pub(crate) interrupt: OnceLock<Interrupt>,
}

impl Progress {
    pub(crate) fn is_cancelled(&self) -> bool {
        self.is_dropped.load(Ordering::Relaxed)
            || self.interrupt.get().is_some_and(Interrupt::is_raised)
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.interrupt.get().is_some() || self.is_score_awaited.load(Ordering::SeqCst)
    }
}
