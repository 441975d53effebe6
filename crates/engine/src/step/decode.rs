//! Decodes batches, and decides when one is aborted.

use std::sync::atomic::Ordering;

use grammar::NativeError;

use super::batch::{Batch, BatchEntry, group};
use super::draft::add_draft;
use super::faults::Faults;
use super::sample::continue_reply;
use crate::cache::{AbortCost, Cache};
use crate::inbox::Inbox;
use crate::job::Job;
use crate::{Decoded, EngineError, Load};

/// What one step of the scheduler works on.
pub struct Decoder<'a> {
    pub cache: &'a mut Cache,
    pub jobs: &'a mut [Job],
    pub faults: &'a mut Faults,
    pub inbox: &'a Inbox,
    pub load: &'a Load,
    /// Whether a user waits for another engine.
    pub is_contended: &'a dyn Fn() -> bool,
}

impl Decoder<'_> {
    /// Decodes one token for each generating job, or several if its draft is right.
    pub fn decode_step(&mut self, generating: &[usize], is_alone: bool) {
        let mut entries = Vec::new();
        for &index in generating {
            self.faults.active_jobs = vec![index];
            let job = &self.jobs[index];
            if let Some(mut entry) = BatchEntry::undecoded(index, job, self.cache) {
                if entry.cells.len() == 1 && job.generated() > 0 {
                    add_draft(&mut entry, job, self.cache, is_alone);
                }
                entries.push(entry);
            }
        }
        for entries in group(entries, self.cache) {
            if let Err(error) = self.decode(entries) {
                self.fail_active(error);
            }
        }
    }

    pub(super) fn fail_active(&mut self, error: EngineError) {
        self.faults.fail_active(self.jobs, self.cache, error);
    }

    /// Decodes one batch, and samples for the jobs whose last cell is in it.
    pub(super) fn decode(&mut self, mut entries: Vec<BatchEntry>) -> Result<(), EngineError> {
        self.faults.active_jobs = entries.iter().map(|entry| entry.job).collect();
        let mut batch = Batch::default();
        for entry in &mut entries {
            let job = &self.jobs[entry.job];
            job.progress.begin(self.cache.now());
            batch.add(entry, job, self.cache);
        }

        let outcome = self.compute(&entries, &mut batch);
        for &slot in &batch.padded_slots {
            if !self.cache.drop_unrecorded(slot) {
                self.cache.clear(slot);
            }
        }
        if outcome? == Decoded::Aborted {
            return Ok(());
        }
        for entry in entries {
            let job = &mut self.jobs[entry.job];
            job.count_as_uncached(entry.cells.len());
            self.cache.extend(entry.slot, job, entry.cells.clone());
            if let Some(score) = job.score.take_if(|it| entry.cells.contains(&it.cell)) {
                let row = entry.first_row + score.cell - entry.cells.start;
                job.progress.is_score_awaited.store(false, Ordering::SeqCst);
                score.settle(self.cache.model.logits(row)?);
            }
            if job.reply.is_some()
                && self.cache.undecoded(job) == 0
                && continue_reply(&entry, job, self.cache, &mut batch.hidden.taps).is_err()
            {
                self.faults.overflowed.push(entry.job);
            }
        }
        Ok(())
    }

    fn compute(
        &mut self,
        entries: &[BatchEntry],
        batch: &mut Batch,
    ) -> Result<Decoded, NativeError> {
        let jobs: Vec<_> = entries.iter().map(|entry| &self.jobs[entry.job]).collect();
        let is_background = !jobs.iter().any(|job| job.is_urgent());
        if is_background
            && !self
                .inbox
                .begin_background(&jobs[0].keys[..entries[0].cells.end])
        {
            return Ok(Decoded::Aborted);
        }
        let cost = self.cache.abort_cost(entries[0].slot);
        let is_cancelled = || jobs.iter().all(|job| job.progress.is_cancelled());
        let abort = || match cost {
            AbortCost::Nothing if is_background => {
                self.inbox.is_preempted() || (self.is_contended)()
            }
            AbortCost::Nothing => is_cancelled(),
            // A turn that revises a guess goes back to a checkpoint however this decode ends.
            AbortCost::SinceCheckpoint => {
                is_background
                    && jobs[0].reply.is_some()
                    && self.inbox.is_preempted()
                    && is_cancelled()
            }
            AbortCost::Everything => false,
        };
        self.cache.model.scale_adapters(jobs[0].adapter_scales())?;
        let decoded = self
            .cache
            .model
            .decode(&batch.rows, &mut batch.hidden, &abort)?;
        if decoded == Decoded::Aborted {
            for (entry, job) in entries.iter().zip(&jobs) {
                self.cache.undo_aborted(entry.slot, job);
            }
        }
        Ok(decoded)
    }
}
