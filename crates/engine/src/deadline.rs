//! When a reply must go on: at the time that its listener will run out of words.

use std::time::{Duration, Instant};

/// A reply is due this long before its deadline, which is the time to write its next sentence.
pub const HORIZON: Duration = Duration::from_secs(3);
/// A reply this close to its deadline cannot wait for a first clause.
const IMMINENT: Duration = Duration::from_millis(300);
/// Speech beyond this earns no more time. Whoever reads faster, or not at all, waits no longer.
const MAX_LEAD: Duration = Duration::from_secs(10);
/// A token that nobody listens to earns as much time as a spoken one.
const TOKEN_TIME: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy)]
pub struct Deadline {
    pub at: Instant,
    /// Without one, somebody waits for all of the job, and `at` only gives it a share of the slots.
    pub has_listener: bool,
}

impl Deadline {
    pub fn unheard(at: Instant) -> Self {
        Self {
            at,
            has_listener: false,
        }
    }

    pub fn postpone(&mut self, speech: Duration, now: Instant) {
        self.at = (self.at.max(now) + speech.min(MAX_LEAD)).min(now + MAX_LEAD);
    }

    pub fn count_unheard_token(&mut self, now: Instant) {
        if !self.has_listener {
            self.postpone(TOKEN_TIME, now);
        }
    }

    pub fn is_due(&self, now: Instant) -> bool {
        !self.has_listener || self.at <= now + HORIZON
    }

    pub fn is_imminent(&self, now: Instant) -> bool {
        self.at <= now + IMMINENT
    }
}
