//! Sorts the jobs that can run by how soon they are needed.

use std::time::Instant;

use super::seating::Seating;
use crate::cache::Cache;
use crate::deadline::{Deadline, HORIZON};
use crate::job::Job;

/// A job that somebody waits for, as it stood when the step began.
#[derive(Clone, Copy)]
pub struct Awaited {
    pub job: usize,
    pub deadline: Deadline,
}

/// The first that has work is served.
#[derive(Clone, Copy, PartialEq)]
pub enum Tier {
    /// First clauses, calls, reasoning, replies about to run dry, and all that has no listener.
    Due,
    /// This job, for which nobody waits yet.
    WorkAhead(usize),
    /// Replies that are seconds ahead of their listeners.
    Buffered,
}

pub struct Agenda {
    pub now: Instant,
    /// In order of arrival.
    pub awaited: Vec<Awaited>,
    pub tier: Option<Tier>,
}

impl Agenda {
    pub fn new(jobs: &[Job], cache: &Cache) -> Self {
        let now = cache.now();
        let runnable = || (0..jobs.len()).filter(|&index| jobs[index].is_runnable());
        let with_deadline = |job: usize| {
            let deadline = jobs[job].deadline()?;
            Some(Awaited { job, deadline })
        };
        let awaited: Vec<_> = runnable().filter_map(with_deadline).collect();
        let tier = if awaited.iter().any(|it| it.deadline.is_due(now)) {
            Some(Tier::Due)
        } else {
            let ahead = runnable().filter(|&index| !jobs[index].is_urgent());
            (next_work_ahead(ahead, jobs, cache).map(Tier::WorkAhead))
                .or((!awaited.is_empty()).then_some(Tier::Buffered))
        };
        Self { now, awaited, tier }
    }

    /// When the first of the buffered replies comes due.
    pub fn next_due(&self) -> Option<Instant> {
        let first = self.awaited.iter().map(|it| it.deadline.at).min()?;
        Some(first.checked_sub(HORIZON).unwrap_or(self.now))
    }
}

/// The words of a user who is speaking, then histories, then replies, among those that can have a slot.
fn next_work_ahead(
    candidates: impl Iterator<Item = usize>,
    jobs: &[Job],
    cache: &Cache,
) -> Option<usize> {
    let mut candidates = candidates.peekable();
    candidates.peek()?;
    let has_room = Seating::new(jobs, cache).room_for_work_ahead(jobs, cache);
    candidates
        .filter(|&index| jobs[index].slot.is_some() || has_room(&jobs[index]))
        .min_by_key(|&index| (jobs[index].generated(), jobs[index].reply.is_none()))
}
