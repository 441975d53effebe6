//! Which job has which slot, and when a reply gives up its own.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crate::cache::Cache;
use crate::deadline::{Deadline, HORIZON};
use crate::job::Job;
use crate::step::Decoder;
use crate::{Finish, Owner};

/// A reply gives up its slot only for at least this long, besides the time of the copies.
const MIN_PAUSE: Duration = Duration::from_secs(1);
/// A pause costs two copies. If every job may pause, these then take at most half of the time, and
/// an engine that is short of time does not lose the rest by swapping.
const PAUSE_PER_COPY: u32 = 4;
/// Any reply can get this far ahead, so that a crowd never stops slots from changing hands.
const MAX_PRICE: Duration = Duration::from_secs(6);

pub struct Seating {
    /// The job in each slot.
    holders: Vec<Option<usize>>,
    /// The conversations whose reply has no slot.
    paused: HashSet<Owner>,
    now: Instant,
}

impl Seating {
    pub fn new(jobs: &[Job], cache: &Cache) -> Self {
        let mut seating = Self {
            holders: vec![None; cache.info.slots],
            paused: HashSet::new(),
            now: cache.now(),
        };
        for (index, job) in jobs.iter().enumerate() {
            match job.slot {
                Some(slot) => seating.holders[slot] = Some(index),
                None if job.is_urgent() && job.progress.is_paused.load(Ordering::Relaxed) => {
                    seating.paused.insert(job.owner);
                }
                None => {}
            }
        }
        seating
    }

    /// Says of work ahead that has no slot whether [`Self::seat`] would find it one.
    pub fn room_for_work_ahead(
        &self,
        jobs: &[Job],
        cache: &Cache,
    ) -> impl Fn(&Job) -> bool + use<> {
        let is_busy = |it: &Option<usize>| it.is_some_and(|holder| jobs[holder].is_runnable());
        let has_free_slot = !self.holders.iter().all(is_busy);
        let can_preempt = !has_free_slot && self.victim(None, jobs, cache).is_some();
        move |job| has_free_slot || (can_preempt && !job.only_prefills())
    }

    /// Finds the job a slot: one whose job has nothing to do, or that of less urgent work.
    pub fn seat(&mut self, decoder: &mut Decoder, index: usize) -> bool {
        let (jobs, cache) = (&*decoder.jobs, &*decoder.cache);
        let job = &jobs[index];
        if job.slot.is_some() {
            return true;
        }
        let gives_way = |holder: &Job| {
            let is_outranked =
                !holder.is_urgent() && (job.is_urgent() || holder.owner == job.owner);
            is_outranked || !holder.is_runnable()
        };
        let is_free = |slot: usize| self.holders[slot].is_none_or(|it| gives_way(&jobs[it]));
        let slot =
            (cache.choose_slot(job, is_free)).or_else(|| self.victim(Some(job), jobs, cache));
        slot.is_some_and(|slot| self.hand_over(decoder, slot, index))
    }

    /// As [`Self::seat`], but only in a slot that no job has.
    pub fn seat_in_empty_slot(&mut self, decoder: &mut Decoder, index: usize) -> bool {
        let is_empty = |slot: usize| self.holders[slot].is_none();
        let slot = decoder.cache.choose_slot(&decoder.jobs[index], is_empty);
        slot.is_some_and(|slot| self.hand_over(decoder, slot, index))
    }

    /// The slot of the reply that can best spare it for this job, or for any work ahead.
    fn victim(&self, job: Option<&Job>, jobs: &[Job], cache: &Cache) -> Option<usize> {
        let taker = job.and_then(Job::deadline).unwrap_or(Deadline {
            at: self.now + HORIZON,
            has_listener: true,
        });
        let earliest = taker.at.max(self.now) + MIN_PAUSE;
        let candidate = |(slot, holder): (usize, &Option<usize>)| {
            let deadline = jobs[(*holder)?].deadline()?;
            // Requests without listeners are served in order of arrival.
            let may_pause = deadline.has_listener || taker.has_listener;
            (may_pause && deadline.at > earliest).then_some((deadline.at - earliest, slot))
        };
        let mut candidates: Vec<_> = self
            .holders
            .iter()
            .enumerate()
            .filter_map(candidate)
            .collect();
        candidates.sort_by_key(|&(slack, _)| Reverse(slack));
        candidates.first()?;
        // Work ahead gives the slot back at any time, and a turn not before its prompt is read.
        let prefill =
            (job.filter(|it| it.is_urgent())).map_or(Duration::ZERO, |it| cache.prefill_time(it));
        let crowd = jobs.iter().filter(|it| it.is_urgent()).count() as u32;
        let can_pay = |&(slack, slot): &_| {
            let copy = cache.resume_time(slot, &self.paused);
            slack > prefill + (PAUSE_PER_COPY * crowd * copy).min(MAX_PRICE).max(2 * copy)
        };
        candidates.into_iter().find(can_pay).map(|(_, slot)| slot)
    }

    fn hand_over(&mut self, decoder: &mut Decoder, slot: usize, index: usize) -> bool {
        let (jobs, cache) = (&mut *decoder.jobs, &mut *decoder.cache);
        decoder.faults.active_jobs = vec![index];
        let _span = jobs[index].span.clone().entered();
        if jobs[index].only_prefills() && cache.should_skip_prefill(slot, &jobs[index]) {
            jobs[index].finish(Ok(Finish::Stop));
            return false;
        }
        self.paused.remove(&jobs[index].owner);
        let last = self.holders[slot].replace(index).map(|it| &mut jobs[it]);
        if let Some(last) = last {
            last.slot = None;
            last.progress.is_paused.store(true, Ordering::Relaxed);
            if last.is_urgent() && !last.is_done() {
                last.resume_time = cache.resume_time(slot, &self.paused);
                decoder.load.count_preemption();
                self.paused.insert(last.owner);
            }
        }
        jobs[index].slot = Some(slot);
        (jobs[index].progress.is_paused).store(false, Ordering::Relaxed);
        cache.claim(slot, &jobs[index], &self.paused);
        true
    }
}
