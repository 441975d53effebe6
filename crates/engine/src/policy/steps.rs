//! What one step computes for the tier that is served.

use std::sync::atomic::Ordering;
use std::time::Instant;

use super::agenda::{Agenda, Awaited, Tier};
use super::seating::Seating;
use crate::cache::Cache;
use crate::job::Job;
use crate::pacing::Pacing;
use crate::step::{Decoder, batch_mates, prefill};
use crate::{Cell, MemoryKind};

/// A waiting prompt counts as this much shorter each second, so short ones cannot starve it.
const AGEING_TOKENS_PER_SECOND: f64 = 50.0;
/// A reply with up to this many undecoded cells stays among the generating jobs.
const MAX_REPLAYED: usize = 65;
/// A job that takes more than this for its first clause is not soon over, so others cannot wait for it.
const FIRST_CLAUSE_TOKENS: usize = 16;
const ABREAST_TOKENS: usize = 2;
const SHORT_PROMPT: usize = 128;

pub struct Stepper<'a> {
    decoder: Decoder<'a>,
    pacing: &'a mut Pacing,
    agenda: Agenda,
    seating: Seating,
}

impl<'a> Stepper<'a> {
    pub fn run(decoder: Decoder<'a>, pacing: &'a mut Pacing, agenda: Agenda) {
        let mut stepper = Self {
            seating: Seating::new(decoder.jobs, decoder.cache),
            decoder,
            pacing,
            agenda,
        };
        match stepper.agenda.tier {
            Some(Tier::Due) => stepper.serve_due(),
            Some(Tier::WorkAhead(index)) => stepper.work_ahead(index),
            Some(Tier::Buffered) => stepper.serve_buffered(),
            None => {}
        }
    }

    /// Decodes one token for each reply that is due, then a chunk of the prompt nearest to its end.
    fn serve_due(&mut self) {
        let now = self.agenda.now;
        // On a CPU each row of a batch costs time, which a first clause does not have.
        let front = (self.furthest_first_clause()).filter(|_| self.decoder.cache.info.is_on_cpu);
        let is_rushed = front.is_some();
        // Replies that began together stay in one batch, or each would take steps of its own.
        let is_beyond = |job: &Job| front.is_some_and(|it| job.generated() > it + ABREAST_TOKENS);
        let may_pause: Vec<_> = self.decoder.jobs.iter().map(is_beyond).collect();
        let is_needed = |it: &Awaited| match it.deadline {
            deadline if may_pause[it.job] => deadline.is_imminent(now),
            deadline => deadline.is_due(now),
        };
        let needed = self.agenda.awaited.iter().copied().filter(is_needed);
        let all_have_slots = self.seat_earliest(needed.collect());

        let mut seated = self.seated();
        // A slot comes free only as its reply gets ahead, or ends.
        let is_needed = |it: &Awaited| is_needed(it) || !all_have_slots;
        if is_rushed {
            seated.retain(is_needed);
        }
        let (generating, mut prefilling) = self.split_generating(seated);
        prefilling.retain(is_needed);
        let has_decoded = self.decode(&generating, is_needed, prefilling.is_empty());
        let remaining = |it: &Awaited| {
            let ageing = seconds_past(it.deadline.at, now) * AGEING_TOKENS_PER_SECOND;
            self.decoder.cache.undecoded(&self.decoder.jobs[it.job]) as i64 - ageing as i64
        };
        if let Some(next) = prefilling.into_iter().min_by_key(remaining) {
            let goes_on = generating
                .iter()
                .any(|it| !self.decoder.jobs[it.job].is_done());
            self.prefill(next.job, has_decoded && goes_on);
        }
    }

    /// One batch, around the reply that is least ahead.
    fn serve_buffered(&mut self) {
        let has_no_slot = |it: &&Awaited| self.decoder.jobs[it.job].slot.is_none();
        let unseated = self.agenda.awaited.iter().filter(has_no_slot);
        if let Some(&Awaited { job, .. }) = unseated.min_by_key(|it| it.deadline.at) {
            // The slot of a guess that is complete will soon be wanted again.
            if self.seated().is_empty() {
                self.seating.seat(&mut self.decoder, job);
            } else {
                self.seating.seat_in_empty_slot(&mut self.decoder, job);
            }
        }
        let seated = self.seated();
        let Some(first) = seated
            .iter()
            .min_by_key(|it| it.deadline.at)
            .map(|it| it.job)
        else {
            return;
        };
        let (generating, _) = self.split_generating(seated);
        if !self.decode(&generating, |it| it.job == first, true) {
            self.prefill(first, false);
        }
    }

    /// A chunk of the job's prompt, or a token of its reply and of the guesses beside it.
    fn work_ahead(&mut self, index: usize) {
        if !self.seating.seat(&mut self.decoder, index) {
            return;
        }
        let (jobs, cache) = (&*self.decoder.jobs, &mut *self.decoder.cache);
        if !is_generating(&jobs[index], cache) {
            prefill(&mut self.decoder, index, self.pacing.background);
            return;
        }
        let batch = batch_mates(&guesses(jobs, cache), |it| it == index, jobs, cache);
        self.decoder.decode_step(&batch, batch.len() == 1);
    }

    /// The most tokens that a reply has whose first clause is due.
    fn furthest_first_clause(&self) -> Option<usize> {
        let tokens = self
            .agenda
            .awaited
            .iter()
            .filter_map(|Awaited { job, deadline }| {
                let job = &self.decoder.jobs[*job];
                let is_due = deadline.has_listener
                    && deadline.is_imminent(self.agenda.now)
                    && job.generated() < FIRST_CLAUSE_TOKENS
                    && (job.slot.is_none() || self.decoder.cache.undecoded(job) <= SHORT_PROMPT);
                is_due.then(|| job.generated())
            });
        tokens.max()
    }

    /// Gives slots in the order of the deadlines. False if one of the jobs is left without.
    fn seat_earliest(&mut self, mut jobs: Vec<Awaited>) -> bool {
        jobs.retain(|it| self.decoder.jobs[it.job].slot.is_none());
        let (count, slots) = (jobs.len(), self.decoder.cache.info.slots);
        let order = |it: &Awaited| (it.deadline.at, it.job);
        if count > slots {
            jobs.select_nth_unstable_by_key(slots, order);
            jobs.truncate(slots);
        }
        jobs.sort_unstable_by_key(order);
        // Where one finds no slot, a later one of its kind finds none either.
        let mut is_full = [false; 2];
        for Awaited { job, deadline } in jobs {
            let is_full = &mut is_full[usize::from(deadline.has_listener)];
            *is_full = *is_full
                || !(self.seating.seat(&mut self.decoder, job) || self.decoder.jobs[job].is_done());
        }
        count <= slots && is_full == [false; 2]
    }

    fn seated(&self) -> Vec<Awaited> {
        let has_slot = |it: &Awaited| self.decoder.jobs[it.job].slot.is_some();
        self.agenda
            .awaited
            .iter()
            .copied()
            .filter(has_slot)
            .collect()
    }

    /// The jobs that generate, and those that prefill.
    fn split_generating(&self, jobs: Vec<Awaited>) -> (Vec<Awaited>, Vec<Awaited>) {
        (jobs.into_iter())
            .partition(|it| is_generating(&self.decoder.jobs[it.job], self.decoder.cache))
    }

    /// Decodes for the jobs that are needed, and for the others that fill their batches. False if none is.
    fn decode(
        &mut self,
        generating: &[Awaited],
        is_needed: impl Fn(&Awaited) -> bool,
        may_draft: bool,
    ) -> bool {
        let indices: Vec<_> = generating.iter().map(|it| it.job).collect();
        let needed = |job| (indices.binary_search(&job)).is_ok_and(|at| is_needed(&generating[at]));
        let (jobs, cache) = (&*self.decoder.jobs, &mut *self.decoder.cache);
        // On a GPU a further row is nearly free, and a step of its own is not.
        let is_at_ease =
            |it: &Awaited| it.deadline.has_listener && !it.deadline.is_imminent(self.agenda.now);
        let takes_riders = !cache.info.is_on_cpu && generating.iter().all(is_at_ease);
        let riders = if takes_riders {
            guesses(jobs, cache)
        } else {
            Vec::new()
        };
        let batch = batch_mates(&[&indices[..], &riders].concat(), needed, jobs, cache);
        if !batch.is_empty() {
            let start = self.decoder.cache.now();
            self.decoder
                .decode_step(&batch, may_draft && batch.len() == 1);
            self.pacing.record_step(self.decoder.cache.now() - start);
        }
        !batch.is_empty()
    }

    fn prefill(&mut self, index: usize, is_beside_decode: bool) {
        let job = &self.decoder.jobs[index];
        let limit = if is_beside_decode {
            let decoded = job.prompt_length - job.progress.cached.load(Ordering::Relaxed);
            (self.pacing).beside_decode(decoded + self.decoder.cache.undecoded(job))
        } else {
            self.pacing.alone
        };
        if let Some((tokens, time)) = prefill(&mut self.decoder, index, limit) {
            self.pacing.record_chunk(tokens, time, is_beside_decode);
        }
    }
}

/// The replies that are being generated before anybody waits for them.
fn guesses(jobs: &[Job], cache: &Cache) -> Vec<usize> {
    let is_guessing = |job: &Job| {
        job.slot.is_some() && job.is_runnable() && !job.is_urgent() && is_generating(job, cache)
    };
    (0..jobs.len())
        .filter(|&index| is_guessing(&jobs[index]))
        .collect()
}

/// Negative before then.
fn seconds_past(then: Instant, now: Instant) -> f64 {
    (now - then).as_secs_f64() - (then - now).as_secs_f64()
}

fn is_generating(job: &Job, cache: &Cache) -> bool {
    // The last token of a cached prompt joins the batch, unless a checkpoint may be due.
    let is_about_to = job.reply.is_some()
        && cache.info.memory == MemoryKind::EveryToken
        && matches!(job.sequence.cells().last(), Some(Cell::Token(_)));
    let limit =
        (job.generated().max(is_about_to.into())).min(MAX_REPLAYED.min(cache.info.output_rows));
    cache.undecoded(job) <= limit && limit > 0
}
