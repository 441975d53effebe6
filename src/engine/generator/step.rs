//! Runs decodes for the jobs that the scheduler picked, and hands out what they give.
//!
//! Taps and steering need to know which row is whose. llama.cpp keeps the order of a batch only
//! if it holds equally many tokens of consecutive slots, so each decode here has that shape.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::hidden::{HiddenWork, Tap};
use super::job::{Event, Finish};
use super::recovery::has_overflowed;
use super::scheduler::Scheduler;
use crate::engine::EngineError;
use crate::engine::cores::Urgency;
use crate::engine::graph::GraphWatcher;
use crate::engine::native::{Batch, Decoded, MemoryKind, StatePart, Token};

/// A throwaway token in each of this many slots costs less than a second decode.
const WIDEST_BRIDGE: usize = 2;

/// One job's rows in a decode: `cells`, then `draft`.
pub(super) struct Share {
    job: usize,
    slot: usize,
    cells: Range<usize>,
    draft: Vec<Token>,
    first_row: usize,
    /// The way back from a wrong draft, on a recurrent model.
    undo: Option<Vec<u8>>,
}

impl Share {
    fn rows(&self) -> usize {
        self.cells.len() + self.draft.len()
    }
}

impl Scheduler {
    pub(super) fn share(&self, job: usize, slot: usize, end: usize) -> Share {
        Share {
            job,
            slot,
            cells: self.cache.keys(slot).len()..end,
            draft: Vec::new(),
            first_row: 0,
            undo: None,
        }
    }

    /// Gives each of the jobs its next token, or several if its draft is right.
    pub fn speak(&mut self, jobs: &[usize], is_alone: bool) {
        let mut shares = Vec::new();
        for &index in jobs {
            self.suspects = vec![index];
            if let Some(slot) = self.jobs[index].slot {
                let mut share = self.share(index, slot, self.jobs[index].keys.len());
                if share.cells.len() == 1 && self.jobs[index].generated() > 0 {
                    self.add_draft(&mut share, is_alone);
                }
                shares.push(share);
            }
        }
        shares.sort_by_key(|share| share.slot);

        let mut groups: Vec<Vec<Share>> = Vec::new();
        for share in shares {
            match groups
                .last_mut()
                .filter(|group| self.can_join(group, &share))
            {
                Some(group) => group.push(share),
                None => groups.push(vec![share]),
            }
        }
        for group in groups {
            if let Err(error) = self.decode(group) {
                self.blame_suspects(error);
            }
        }
    }

    fn can_join(&self, group: &[Share], share: &Share) -> bool {
        let (Some(first), Some(last)) = (group.first(), group.last()) else {
            return true;
        };
        let gap = last.slot + 1..share.slot;
        let can_bridge = gap.len() <= WIDEST_BRIDGE
            && share.rows() == 1
            && self.cache.kind == MemoryKind::EveryToken
            && self.cache.drafter.is_none()
            && gap
                .clone()
                .all(|slot| self.cache.keys(slot).len() < self.cache.capacity);
        share.rows() == last.rows()
            && (share.slot + 1 - first.slot) * share.rows() <= self.output_rows
            && (gap.is_empty() || can_bridge)
    }

    fn add_draft(&mut self, share: &mut Share, is_alone: bool) {
        let job = &self.jobs[share.job];
        // Unequal drafts would split the batch that the speakers share.
        let Some(reply) = job
            .reply
            .as_ref()
            .filter(|reply| is_alone || !reply.drafting.frugal)
        else {
            return;
        };
        let wanted = reply.max_tokens.saturating_sub(job.generated() + 1);
        let room = (self.cache.capacity - job.keys.len()).min(self.output_rows - 1);
        let most = reply.drafting.n_max.min(wanted).min(room);
        if most == 0 {
            return;
        }
        let (tokens, drafting, record) = (&job.cells.tokens, &reply.drafting, &reply.record);
        let vocab = &self.cache.context.model.vocab;
        let forced = match job.likely_continuation() {
            [] => vocab.tokenize_continuation(&reply.sampler.forced_text()),
            likely => likely.to_vec(),
        };
        let drafter = self
            .cache
            .drafter
            .as_mut()
            .filter(|_| forced.len() < drafting.n_min.max(1));
        let drafter = drafter.map(|drafter| {
            let cost = self.draft_cost.with_drafter(drafter.relative_cost());
            (drafter, drafting.model_draft_length(most, record, cost))
        });
        let draft = match drafter {
            Some((drafter, length @ 1..)) => drafter.draft(
                share.slot,
                tokens,
                job.cells.position(share.cells.start),
                length,
            ),
            _ => drafting.draft(tokens, forced, most, record, self.draft_cost),
        };
        if draft.len() < reply.drafting.n_min.max(1) {
            return;
        }
        if self.cache.kind == MemoryKind::Recurrent
            && draft.len() > self.cache.context.recurrent_undo_limit()
        {
            let Ok(state) = self
                .cache
                .context
                .read_state(share.slot, StatePart::Volatile)
            else {
                return;
            };
            share.undo = Some(state);
        }
        share.draft = draft;
    }

    pub(super) fn decode(&mut self, mut shares: Vec<Share>) -> Result<(), EngineError> {
        self.suspects = shares.iter().map(|share| share.job).collect();
        let (mut batch, mut work, mut bridges) =
            (Batch::default(), HiddenWork::default(), Vec::new());
        for share in &mut shares {
            let next_slot = batch
                .sequences
                .last()
                .map_or(share.slot, |&last| last as usize + 1);
            for slot in next_slot..share.slot {
                batch.push(0, self.cache.next_position(slot), slot, false);
                bridges.push(slot);
            }
            share.first_row = batch.row_count();
            self.add_rows(share, &mut batch, &mut work);
        }

        let outcome = self.compute(&shares, &batch, &mut work);
        for slot in bridges {
            if !self.cache.drop_unrecorded(slot) {
                self.cache.clear(slot);
            }
        }
        if outcome? == Decoded::Aborted {
            return Ok(());
        }
        if let Some(drafter) = &mut self.cache.drafter {
            drafter.observe(&batch);
        }
        for share in shares {
            self.record(share.job, share.slot, share.cells.clone());
            if self.jobs[share.job].reply.is_some() && self.undecoded(share.job) == 0 {
                self.continue_reply(&share, &mut work.taps);
            }
        }
        Ok(())
    }

    fn add_rows(&self, share: &Share, batch: &mut Batch, work: &mut HiddenWork) {
        let job = &self.jobs[share.job];
        let tokens = job.cells.tokens[share.cells.clone()]
            .iter()
            .chain(&share.draft);
        let position = job.cells.position(share.cells.start);
        for (offset, &token) in tokens.enumerate() {
            let cell = share.cells.start + offset;
            let is_output = cell >= job.reusable_length();
            let row = batch.push(token, position + offset, share.slot, is_output);
            let blocks = job.taps_at(cell).iter().filter(|_| is_output);
            work.taps.extend(blocks.map(|&block| Tap {
                row,
                block,
                values: Vec::new(),
            }));
        }
        let plain_rows = job.steered_from.saturating_sub(share.cells.start);
        if let Some(steering) = job.steering.clone().filter(|_| plain_rows < share.rows()) {
            work.steered
                .push((share.first_row + plain_rows..batch.row_count(), steering));
        }
    }

    fn compute(
        &mut self,
        shares: &[Share],
        batch: &Batch,
        work: &mut HiddenWork,
    ) -> Result<Decoded, EngineError> {
        let jobs: Vec<_> = shares.iter().map(|share| &self.jobs[share.job]).collect();
        let is_background = !jobs.iter().any(|job| job.is_urgent());
        if is_background
            && !self
                .inbox
                .begin_background(&jobs[0].keys[..shares[0].cells.end])
        {
            return Ok(Decoded::Aborted);
        }
        // Recurrent state is overwritten layer by layer, so half a decode cannot be undone.
        let can_abort = self.cache.kind != MemoryKind::Recurrent;
        // But a turn that revises a guess goes back to a checkpoint however the decode ends.
        let can_give_up =
            is_background && jobs[0].reply.is_some() && self.cache.has_checkpoint(shares[0].slot);
        let abort = || match is_background {
            _ if !can_abort => {
                can_give_up && self.inbox.is_preempted() && jobs[0].progress.is_cancelled()
            }
            true => self.inbox.is_preempted() || Urgency::is_claimed(),
            false => jobs.iter().all(|job| job.progress.is_cancelled()),
        };
        let mut watcher = work.watcher(&self.blocks, Some(batch));
        let hook = watcher
            .as_mut()
            .map(|watcher| watcher as &mut dyn GraphWatcher);
        let decoded = self.cache.context.decode(batch, hook, &abort)?;
        if decoded == Decoded::Aborted && !can_abort {
            self.cache.rewind(shares[0].slot, jobs[0]);
        }
        if let (Some(watcher), Decoded::Done) = (watcher, &decoded) {
            watcher.finish()?;
        }
        Ok(decoded)
    }

    pub(super) fn record(&mut self, index: usize, slot: usize, cells: Range<usize>) {
        let job = &self.jobs[index];
        if job.generated() == 0 && job.is_urgent() {
            let cached = job
                .progress
                .cached
                .load(Ordering::Relaxed)
                .saturating_sub(cells.len());
            job.progress.cached.store(cached, Ordering::Relaxed);
        }
        self.cache.extend(slot, job, cells);
    }

    /// Samples after the job's last cell, and on through its draft for as long as that is right.
    fn continue_reply(&mut self, share: &Share, taps: &mut Vec<Tap>) {
        let last_row = share.first_row + share.cells.len() - 1;
        let mut accepted = 0;
        let finish = loop {
            if self
                .cache
                .context
                .logits(last_row + accepted)
                .is_ok_and(has_overflowed)
            {
                self.overflowed.push(share.job);
                return;
            }
            match self.next_token(share.job, last_row + accepted, taps) {
                Ok(Ok(token)) if share.draft.get(accepted) == Some(&token) => accepted += 1,
                Ok(Ok(_)) => break None,
                Ok(Err(finish)) => break Some(Ok(finish)),
                Err(error) => break Some(Err(error)),
            }
        };

        let job = &mut self.jobs[share.job];
        job.progress
            .drafted
            .fetch_add(share.draft.len(), Ordering::Relaxed);
        job.progress.accepted.fetch_add(accepted, Ordering::Relaxed);
        if let Some(reply) = &mut job.reply {
            reply.record.record(share.draft.len(), accepted);
        }
        if let Some(finish) = finish {
            job.finish(finish);
        }
        if share.draft.is_empty() {
            return;
        }
        if let Some(drafter) = &mut self.cache.drafter {
            drafter.accepted(share.slot, accepted);
        }
        self.cache
            .extend(share.slot, job, share.cells.end..share.cells.end + accepted);
        if accepted < share.draft.len() && !self.cache.drop_unrecorded(share.slot) {
            self.cache
                .restore(share.slot, job, share.cells.start, share.undo.as_deref());
        }
    }

    /// Sends the taps of the job's last cell, which is in `row`, and then the token after it.
    fn next_token(
        &mut self,
        index: usize,
        row: usize,
        taps: &mut Vec<Tap>,
    ) -> Result<Result<Token, Finish>, EngineError> {
        let job = &mut self.jobs[index];
        let (generated, length) = (job.generated(), job.keys.len());
        for Tap { block, values, .. } in taps.extract_if(.., |tap| tap.row == row) {
            job.send(Event::Tap {
                block,
                index: generated,
                values,
            });
        }
        let Some(reply) = &mut job.reply else {
            return Ok(Err(Finish::Stop));
        };
        let room = (reply.max_tokens - generated).min(self.cache.capacity - length);
        if room == 0 {
            return Ok(Err(Finish::Length));
        }
        let token = reply.sampler.sample(self.cache.context.logits(row)?)?;
        let vocab = &self.cache.context.model.vocab;
        let Some(token) = token.filter(|&token| !vocab.ends_generation(token)) else {
            return Ok(Err(Finish::Stop));
        };
        job.push_token(token);
        // The last token is decoded only if a tap needs it.
        Ok(match room == 1 && job.taps_at(length).is_empty() {
            true => Err(Finish::Length),
            false => Ok(token),
        })
    }
}
