//! Brings a job's prompt into its slot, a chunk at a time.

use std::time::{Duration, Instant};

use super::cache::Landmark;
use super::hidden::HiddenWork;
use super::job::{Event, Finish};
use super::scheduler::Scheduler;
use crate::engine::EngineError;
use crate::engine::graph::GraphWatcher;
use crate::engine::native::StatePart;

/// A shorter chunk costs nearly as much as one of this length.
const MIN_SAVED_CHUNK: usize = 12;

impl Scheduler {
    /// Decodes up to `most` cells of a job's prompt. Gives their count and time, if they were text.
    pub fn prefill(&mut self, index: usize, most: usize) -> Option<(usize, Duration)> {
        self.suspects = vec![index];
        self.try_prefill(index, most).unwrap_or_else(|error| {
            self.blame_suspects(error);
            None
        })
    }

    fn try_prefill(
        &mut self,
        index: usize,
        most: usize,
    ) -> Result<Option<(usize, Duration)>, EngineError> {
        let job = &self.jobs[index];
        let Some(slot) = job.slot else {
            return Ok(None);
        };
        // Another job may have computed more of this prompt meanwhile.
        self.cache.align(slot, job);
        self.cache.mark(slot, job)?;

        let start = self.cache.keys(slot).len();
        let mut end = job.keys.len().min(start + most);
        for &(at, landmark) in job.landmarks.iter().filter(|(at, _)| *at > start) {
            // A turn that revises what follows the landmark then need not abort the chunk.
            let is_worth_saving = !job.is_urgent() && at - start >= MIN_SAVED_CHUNK;
            // No revision can come for a turn that is final.
            let is_useful = !job.is_urgent() || landmark != Landmark::Settled;
            if is_worth_saving || (is_useful && self.cache.wants_checkpoint(slot, at, landmark)) {
                end = end.min(at);
            }
        }
        match job.cells.next_media(start) {
            _ if start == job.keys.len() => self.finish_prefill(index, slot)?,
            Some((at, _)) if *at == start => self.decode_media(index, slot)?,
            media => {
                let end = media.map_or(end, |(at, _)| end.min(*at));
                let began = Instant::now();
                self.decode(vec![self.share(index, slot, end)])?;
                let time = began.elapsed();
                // At once, since the job may be cancelled before its next step.
                self.cache.mark(slot, &self.jobs[index])?;
                return Ok(Some((end - start, time)));
            }
        }
        Ok(None)
    }

    fn finish_prefill(&mut self, index: usize, slot: usize) -> Result<(), EngineError> {
        let job = &mut self.jobs[index];
        if job.exports {
            let state = self.cache.context.read_state(slot, StatePart::Whole)?;
            let keys = job.keys.clone();
            job.send(Event::Exported { keys, state });
        }
        // Idle time is left, so a draft model may as well read the prompt too.
        if let Some(drafter) = self.cache.drafter.as_mut().filter(|_| !job.is_urgent())
            && !drafter.read_ahead(slot, &job.cells.tokens)
        {
            return Ok(());
        }
        job.finish(Ok(Finish::Stop));
        Ok(())
    }

    fn decode_media(&mut self, index: usize, slot: usize) -> Result<(), EngineError> {
        let job = &self.jobs[index];
        let Some((start, chunk)) = job.cells.next_media(self.cache.keys(slot).len()) else {
            return Ok(());
        };
        if !chunk.is_ready() {
            chunk.start_encoding(self.cache.context.batch_limit())?;
            self.jobs[index].awaited = Some(chunk.clone());
            return Ok(());
        }
        let mut work = HiddenWork::default();
        let steering = job
            .steering
            .clone()
            .filter(|steering| steering.whole_prompt);
        work.steered
            .extend(steering.map(|steering| (0..usize::MAX, steering)));
        let mut watcher = work.watcher(&self.blocks, None);
        let hook = watcher
            .as_mut()
            .map(|watcher| watcher as &mut dyn GraphWatcher);
        chunk.decode(
            &mut self.cache.context,
            slot,
            job.cells.position(*start),
            hook,
        )?;
        watcher.map(|watcher| watcher.finish()).transpose()?;
        self.record(index, slot, *start..start + chunk.cells());
        Ok(())
    }
}
