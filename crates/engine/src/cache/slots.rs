//! What each slot of the model's KV cache holds, and whose it is.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use grammar::NativeError;

use super::checkpoints::{Checkpoint, MIN_COPIED};
use super::idle::{Contents, IdleCache, Snapshot};
use super::prices::Prices;
use crate::hints::Landmark;
use crate::job::Job;
use crate::{Clock, MemoryKind, Model, ModelInfo, Owner, StatePart};

/// A copy must save this many tokens, however short it is.
const COPY_OVERHEAD: usize = 4;
/// Decoding a token costs at least as much as copying the cache of this many.
const COPIES_PER_DECODE: usize = 64;

#[derive(Default)]
struct Slot {
    contents: Contents,
    next_position: usize,
    owner: Option<Owner>,
    last_used: Option<Instant>,
}

#[derive(Clone, Copy)]
enum Source {
    Slot(usize),
    Idle(usize),
}

/// What a slot loses if a decode is aborted. Recurrent state is overwritten layer by layer, so
/// half a decode cannot be undone.
#[derive(Clone, Copy)]
pub enum AbortCost {
    Nothing,
    SinceCheckpoint,
    Everything,
}

pub struct Cache {
    pub model: Box<dyn Model>,
    pub info: Arc<ModelInfo>,
    pub prices: Prices,
    clock: Arc<dyn Clock>,
    slots: Vec<Slot>,
    idle: IdleCache,
}

impl Cache {
    pub fn new(model: Box<dyn Model>, info: Arc<ModelInfo>, clock: Arc<dyn Clock>) -> Self {
        Self {
            slots: std::iter::repeat_with(Slot::default)
                .take(info.slots)
                .collect(),
            idle: IdleCache {
                snapshots: Vec::new(),
                budget: info.idle_cache_bytes,
            },
            prices: Prices::default(),
            model,
            info,
            clock,
        }
    }

    pub fn now(&self) -> Instant {
        self.clock.now()
    }

    /// The cells that a slot holds.
    pub fn length(&self, slot: usize) -> usize {
        self.slots[slot].contents.keys.len()
    }

    /// The job's cells that its slot does not hold yet.
    pub fn undecoded(&self, job: &Job) -> usize {
        job.keys.len() - job.slot.map_or(0, |slot| self.length(slot))
    }

    pub fn next_position(&self, slot: usize) -> usize {
        self.slots[slot].next_position
    }

    /// Records that the job's `cells` were decoded into its slot.
    pub fn extend(&mut self, slot: usize, job: &Job, cells: Range<usize>) {
        let slot = &mut self.slots[slot];
        slot.next_position = job.sequence.position(cells.end);
        slot.contents.keys.extend(&job.keys[cells]);
        slot.last_used = Some(self.clock.now());
    }

    pub fn clear(&mut self, slot: usize) {
        let _ = self.model.truncate(slot, 0);
        self.slots[slot].contents = Contents::default();
        self.slots[slot].next_position = 0;
    }

    /// Drops what was decoded past the slot's recorded end. False if the model cannot.
    #[must_use]
    pub fn drop_unrecorded(&mut self, slot: usize) -> bool {
        self.model.truncate(slot, self.slots[slot].next_position)
    }

    /// Goes back to the job's first `length` cells through `state`, or clears the slot.
    pub fn restore(&mut self, slot: usize, job: &Job, length: usize, state: Option<&[u8]>) {
        let position = job.sequence.position(length);
        let write = |state| self.model.write_state(slot, StatePart::Volatile, state);
        if length > 0 && state.map(write).transpose().is_ok() && self.model.truncate(slot, position)
        {
            let slot = &mut self.slots[slot];
            slot.contents.keys.truncate(length);
            slot.contents.checkpoints.truncate(length);
            slot.next_position = position;
        } else {
            self.clear(slot);
        }
    }

    pub fn abort_cost(&self, slot: usize) -> AbortCost {
        match (
            self.info.memory,
            self.slots[slot].contents.checkpoints.last(),
        ) {
            (MemoryKind::Recurrent, Some(_)) => AbortCost::SinceCheckpoint,
            (MemoryKind::Recurrent, None) => AbortCost::Everything,
            _ => AbortCost::Nothing,
        }
    }

    /// Pays the slot's [`AbortCost`].
    pub fn undo_aborted(&mut self, slot: usize, job: &Job) {
        if self.info.memory == MemoryKind::Recurrent {
            let last = self.slots[slot].contents.checkpoints.last().cloned();
            let length = last.as_ref().map_or(0, |it| it.length);
            self.restore(
                slot,
                job,
                length,
                last.as_ref().map(|it| it.state.as_slice()),
            );
        }
    }

    pub fn wants_checkpoint(&self, slot: usize, job: &Job, place: (usize, Landmark)) -> bool {
        (self.slots[slot].contents.checkpoints).want(self.info.memory, place, job.is_urgent())
    }

    /// Takes a checkpoint if the slot stands at one of the job's landmarks and the model needs one.
    pub fn checkpoint_if_due(&mut self, slot: usize, job: &Job) -> Result<(), NativeError> {
        let length = self.length(slot);
        let is_due = |&&(at, landmark): &&(usize, Landmark)| {
            at == length && self.wants_checkpoint(slot, job, (at, landmark))
        };
        if let Some(&(_, landmark)) = job.landmarks.iter().find(is_due)
            && (self.size_within(slot, StatePart::Volatile, self.info.checkpoint_bytes)).is_some()
        {
            let state = Arc::new(self.model.read_state(slot, StatePart::Volatile)?);
            (self.slots[slot].contents.checkpoints).push(Checkpoint {
                length,
                landmark,
                state,
            });
            self.shrink_checkpoints();
        }
        Ok(())
    }

    /// The bytes of a copy, if there is room for it.
    fn size_within(&self, slot: usize, part: StatePart, budget: usize) -> Option<usize> {
        let size = self.model.state_size(slot, part).ok();
        size.filter(|&bytes| bytes <= budget && self.model.has_room_for(bytes))
    }

    /// Takes from the least recently used slot, but leaves each its last for as long as it can.
    fn shrink_checkpoints(&mut self) {
        let bytes = |slot: &Slot| slot.contents.checkpoints.bytes();
        while self.slots.iter().map(bytes).sum::<usize>() > self.info.checkpoint_bytes
            && let Some(slot) = (self.slots.iter_mut().filter(|slot| bytes(slot) > 0))
                .min_by_key(|slot| (slot.contents.checkpoints.count() == 1, slot.last_used))
        {
            slot.contents.checkpoints.evict_one();
        }
    }

    fn contents(&self, source: Source) -> &Contents {
        match source {
            Source::Slot(slot) => &self.slots[slot].contents,
            Source::Idle(index) => &self.idle.snapshots[index].contents,
        }
    }

    fn sources(&self) -> impl Iterator<Item = Source> + use<> {
        let slots = (0..self.slots.len()).map(Source::Slot);
        slots.chain((0..self.idle.snapshots.len()).map(Source::Idle))
    }

    /// How many of the job's cells a source can give, and the checkpoint that it takes.
    /// A copy of a sliding window holds just the window; `in_place` it may hold more.
    fn reusable(&self, source: Source, job: &Job, in_place: bool) -> (usize, Option<&Checkpoint>) {
        let contents = self.contents(source);
        let pairs = contents.keys.iter().zip(&job.keys[..job.reusable_length()]);
        let common = job
            .sequence
            .whole_prefix(pairs.take_while(|(a, b)| a == b).count());
        let can_roll_back = match (self.info.memory, source) {
            _ if common == contents.keys.len() => true,
            (MemoryKind::EveryToken, _) => true,
            (MemoryKind::SlidingWindow(window), Source::Slot(slot)) if in_place => {
                let needed = job.sequence.position(common).saturating_sub(window);
                self.model
                    .oldest_position(slot)
                    .is_some_and(|oldest| oldest <= needed)
            }
            _ => false,
        };
        if can_roll_back {
            return (common, None);
        }
        let checkpoint = contents.checkpoints.within(common);
        (checkpoint.map_or(0, |it| it.length), checkpoint)
    }

    /// Whether a job that only prefills would throw away more than it could gain in this slot.
    pub fn should_skip_prefill(&self, slot: usize, job: &Job) -> bool {
        let slot = &self.slots[slot];
        match slot.owner {
            None => false,
            // The next turn may repeat the cells that follow, and cutting them later costs nothing.
            Some(owner) if owner == job.owner => {
                self.info.memory == MemoryKind::EveryToken
                    && slot.contents.keys.starts_with(&job.keys)
            }
            // With more conversations than slots, they would evict each other in idle time.
            Some(_) if slot.last_used > Some(job.submitted) => true,
            Some(_) => {
                (self.sources()).any(|source| self.reusable(source, job, false).0 == job.keys.len())
            }
        }
    }

    /// The owner's own slot, else one that nobody owns, else the least recently used.
    pub fn choose_slot(&self, job: &Job, is_free: impl Fn(usize) -> bool) -> Option<usize> {
        (0..self.slots.len())
            .filter(|&slot| is_free(slot))
            .min_by_key(|&index| {
                let slot = &self.slots[index];
                let reusable = self.reusable(Source::Slot(index), job, true).0;
                match slot.owner {
                    Some(owner) if owner == job.owner => (0, Reverse(0), None),
                    None if reusable >= MIN_COPIED => (1, Reverse(reusable), None),
                    None => (2, Reverse(0), slot.last_used),
                    Some(_) => (3, Reverse(0), slot.last_used),
                }
            })
    }

    /// What it would take to bring the slot's cache back after an eviction: a copy if there is room
    /// for one beside those of the `paused` replies, and otherwise a prefill.
    pub fn resume_time(&self, slot: usize, paused: &HashSet<Owner>) -> Duration {
        let room = self.idle.room_beside(paused);
        match self.size_within(slot, StatePart::Whole, room) {
            Some(bytes) => self.prices.copy.time_for(bytes),
            None => self.prices.prefill.time_for(self.length(slot)),
        }
    }

    /// For the job's cells that no cache holds.
    pub fn prefill_time(&self, job: &Job) -> Duration {
        let cached = self
            .sources()
            .map(|source| self.reusable(source, job, false).0);
        (self.prices.prefill).time_for(job.keys.len() - cached.max().unwrap_or(0))
    }

    /// Gives the slot to the job's owner, with the best prefix in it. Its last owner is evicted.
    pub fn claim(&mut self, slot: usize, job: &Job, paused: &HashSet<Owner>) {
        if let Some(owner) = self.slots[slot].owner.filter(|&owner| owner != job.owner)
            && self.length(slot) >= MIN_COPIED
            && (self.size_within(slot, StatePart::Whole, self.idle.room_beside(paused))).is_some()
            && let Ok(snapshot) = self.snapshot(slot, owner)
        {
            self.idle.snapshots.push(snapshot);
        }
        self.reuse_prefix(slot, job);
        self.release(job.owner);
        self.slots[slot].owner = Some(job.owner);
        self.slots[slot].last_used = Some(self.clock.now());
        self.idle.shrink(paused);
        self.shrink_checkpoints();
    }

    /// Makes the slot hold a prefix of the job's cells, the longest that is worth getting.
    pub fn reuse_prefix(&mut self, slot: usize, job: &Job) {
        let own = self.reusable(Source::Slot(slot), job, true).0;
        let gain = |source: &Source| {
            let cost = COPY_OVERHEAD + self.contents(*source).keys.len() / COPIES_PER_DECODE;
            self.reusable(*source, job, false).0.saturating_sub(cost)
        };
        if let Some(source) = self
            .sources()
            .max_by_key(gain)
            .filter(|source| gain(source) > own)
            && let Err(error) = self.copy_in(source, slot, job.owner)
        {
            tracing::warn!("cannot restore a cache, so it is computed again: {error}");
            if let Source::Idle(index) = source {
                self.idle.snapshots.remove(index);
            }
            self.clear(slot);
        }
        let (length, checkpoint) = self.reusable(Source::Slot(slot), job, true);
        if length < self.length(slot) {
            let state = checkpoint.map(|checkpoint| checkpoint.state.clone());
            self.restore(slot, job, length, state.as_deref().map(Vec::as_slice));
        }
        self.slots[slot].next_position = job.sequence.position(self.length(slot));
    }

    fn snapshot(&mut self, slot: usize, owner: Owner) -> Result<Snapshot, NativeError> {
        let start = self.now();
        let state = self.model.read_state(slot, StatePart::Whole)?;
        self.prices.copy.record(state.len(), self.now() - start);
        Ok(Snapshot {
            owner,
            contents: self.slots[slot].contents.clone(),
            state,
            drafter_state: (self.model.drafter().map(|it| it.read_state(slot))).unwrap_or_default(),
        })
    }

    fn copy_in(&mut self, source: Source, slot: usize, owner: Owner) -> Result<(), NativeError> {
        let copy;
        let snapshot = match source {
            Source::Idle(index) => &self.idle.snapshots[index],
            Source::Slot(from) => {
                copy = self.snapshot(from, owner)?;
                &copy
            }
        };
        let _ = self.model.truncate(slot, 0);
        self.model
            .write_state(slot, StatePart::Whole, &snapshot.state)?;
        if let Some(drafter) = self.model.drafter() {
            drafter.write_state(slot, &snapshot.drafter_state);
        }
        self.slots[slot].contents = snapshot.contents.clone();
        Ok(())
    }

    /// Clears the slots, and zeroes every cell that no other slot uses. Attention multiplies free
    /// cells by 0, so a NaN among them would reach whoever gets the slot next.
    pub fn erase(&mut self, corrupt: &[usize]) {
        corrupt.iter().for_each(|&slot| self.clear(slot));
        let mut kept = Vec::new();
        for slot in 0..self.slots.len() {
            if self.length(slot) > 0 {
                kept.push((slot, self.model.read_state(slot, StatePart::Whole)));
            }
        }
        self.model.erase();
        for (slot, state) in kept {
            let write = |state: Vec<u8>| self.model.write_state(slot, StatePart::Whole, &state);
            if state.and_then(write).is_err() {
                self.clear(slot);
            }
        }
    }

    pub fn import(&mut self, owner: Owner, keys: Vec<u64>, state: Vec<u8>) {
        self.idle.release(owner);
        self.idle.snapshots.push(Snapshot {
            owner,
            contents: Contents {
                keys,
                ..Contents::default()
            },
            state,
            drafter_state: Vec::new(),
        });
    }

    pub fn release(&mut self, owner: Owner) {
        self.idle.release(owner);
        for slot in &mut self.slots {
            slot.owner.take_if(|it| *it == owner);
        }
    }
}
