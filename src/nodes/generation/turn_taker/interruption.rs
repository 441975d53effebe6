//! The last interruption that was emitted. The coordinator and the application answer it a moment later.

use std::time::Duration;

/// For so long after it, `heard` and a barge-in are taken as the answers to it.
const LATE_HEARD: Duration = Duration::from_secs(2);
const LATE_BARGE_IN: Duration = Duration::from_millis(500);

/// What followed it.
#[derive(Clone, Copy, PartialEq)]
pub enum Sequel {
    UserTurn,
    Resumption,
}

#[derive(Default)]
pub struct LastInterruption {
    at: Option<Duration>,
    /// `None` while the coordinator drops all text, as it does until the speech is said to have ended.
    sequel: Option<Sequel>,
    awaits_heard: bool,
}

impl LastInterruption {
    pub fn begin(&mut self, now: Duration) {
        (self.at, self.sequel, self.awaits_heard) = (Some(now), None, true);
    }

    pub fn is_open(&self) -> bool {
        self.at.is_some() && self.sequel.is_none()
    }

    pub fn close(&mut self, sequel: Sequel) {
        self.awaits_heard &= self.is_open();
        self.sequel = Some(sequel);
    }

    pub fn explains_barge_in(&self, now: Duration) -> bool {
        self.at.is_some_and(|at| now < at + LATE_BARGE_IN)
    }

    /// What has overtaken a `heard` that comes now, if that answers it.
    pub fn take_heard(&mut self, now: Duration) -> Option<Sequel> {
        let is_timely = self.at.is_some_and(|at| now < at + LATE_HEARD);
        let is_answer = std::mem::take(&mut self.awaits_heard) && is_timely;
        self.sequel.filter(|_| is_answer)
    }
}
