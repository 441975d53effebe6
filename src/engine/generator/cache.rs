//! What each slot holds, and how a job gets the longest prefix that anybody has computed.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::Owner;
use super::job::Job;
use super::model_drafter::ModelDrafter;
use super::recovery::erase;
use crate::engine::native::{Context, MemoryKind, NativeError, StatePart};
use crate::engine::settings::ContextSettings;

/// Fewer tokens than this are not worth keeping a copy of.
const WORTH_COPYING: usize = 16;
/// A copy must save this many tokens, however short it is.
const COPY_OVERHEAD: usize = 4;
/// Decoding a token costs at least as much as copying the cache of this many.
const COPIES_PER_DECODE: usize = 64;

/// A sliding window can usually be wound back in place, so it needs fewer checkpoints.
const WINDOW_CHECKPOINT_GAP: usize = 128;
/// Decoding fewer tokens again costs less than stopping for a checkpoint.
const SETTLED_CHECKPOINT_GAP: usize = 4;

/// Why a length is worth a checkpoint.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Landmark {
    SharedPrefix,
    /// Where the next user turn starts.
    Turn,
    /// Where the words end that two partials in a row agree on.
    Settled,
    /// Where the user's words end.
    Words,
}

impl Landmark {
    fn kept(self) -> usize {
        match self {
            Self::SharedPrefix | Self::Settled => 1,
            Self::Turn => 2,
            Self::Words => 3,
        }
    }
}

/// The state that cannot be wound back, as it was after `length` cells.
#[derive(Clone)]
struct Checkpoint {
    length: usize,
    landmark: Landmark,
    state: Arc<Vec<u8>>,
}

#[derive(Clone, Default)]
struct Contents {
    keys: Vec<u64>,
    /// In order of length.
    checkpoints: Vec<Checkpoint>,
}

#[derive(Default)]
struct Slot {
    contents: Contents,
    next_position: usize,
    owner: Option<Owner>,
    last_used: Option<Instant>,
}

/// The contents of a slot that was needed for another conversation.
struct Parked {
    owner: Owner,
    contents: Contents,
    state: Vec<u8>,
    drafter_state: Vec<u8>,
}

impl Parked {
    fn bytes(&self) -> usize {
        let checkpoints = self.contents.checkpoints.iter().map(|it| it.state.len());
        self.state.len() + self.drafter_state.len() + checkpoints.sum::<usize>()
    }
}

#[derive(Clone, Copy)]
enum Source {
    Slot(usize),
    Parked(usize),
}

pub struct Cache {
    /// Before the context, which it must not outlive.
    pub drafter: Option<ModelDrafter>,
    pub context: Context,
    pub kind: MemoryKind,
    pub capacity: usize,
    slots: Vec<Slot>,
    /// Oldest first.
    parked: Vec<Parked>,
    parking_bytes: usize,
}

impl Cache {
    pub fn new(
        context: Context,
        drafter: Option<ModelDrafter>,
        slots: usize,
        settings: &ContextSettings,
    ) -> Self {
        Self {
            drafter,
            kind: context.model.memory_kind(),
            context,
            capacity: settings.context_size,
            slots: std::iter::repeat_with(Slot::default).take(slots).collect(),
            parked: Vec::new(),
            parking_bytes: (settings.backend.idle_cache_mib as usize) << 20,
        }
    }

    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    pub fn keys(&self, slot: usize) -> &[u64] {
        &self.slots[slot].contents.keys
    }

    pub fn next_position(&self, slot: usize) -> usize {
        self.slots[slot].next_position
    }

    /// Records that the job's `cells` were decoded into its slot.
    pub fn extend(&mut self, slot: usize, job: &Job, cells: Range<usize>) {
        let slot = &mut self.slots[slot];
        slot.next_position = job.cells.position(cells.end);
        slot.contents.keys.extend(&job.keys[cells]);
        slot.last_used = Some(Instant::now());
    }

    pub fn clear(&mut self, slot: usize) {
        self.context.forget(slot);
        self.slots[slot].contents = Contents::default();
        self.cut(slot, 0, 0);
    }

    /// Drops what was decoded past the slot's recorded end. False if the model cannot.
    #[must_use]
    pub fn drop_unrecorded(&mut self, slot: usize) -> bool {
        let position = self.next_position(slot);
        let dropped = self.context.forget_from(slot, position);
        if let Some(drafter) = self.drafter.as_mut().filter(|_| dropped) {
            drafter.forget_from(slot, position);
        }
        dropped
    }

    /// Goes back to the job's first `length` cells through `state`, or clears the slot.
    pub fn restore(&mut self, slot: usize, job: &Job, length: usize, state: Option<&[u8]>) {
        let position = job.cells.position(length);
        let write = |state| self.context.write_state(slot, StatePart::Volatile, state);
        match length > 0
            && state.map(write).transpose().is_ok()
            && self.context.forget_from(slot, position)
        {
            true => self.cut(slot, length, position),
            false => self.clear(slot),
        }
    }

    pub fn has_checkpoint(&self, slot: usize) -> bool {
        !self.slots[slot].contents.checkpoints.is_empty()
    }

    /// Goes back to the last checkpoint, for a job whose aborted decode has spoiled the state.
    pub fn rewind(&mut self, slot: usize, job: &Job) {
        match self.slots[slot].contents.checkpoints.last().cloned() {
            Some(last) => self.restore(slot, job, last.length, Some(&last.state)),
            None => self.clear(slot),
        }
    }

    fn cut(&mut self, slot: usize, length: usize, position: usize) {
        let contents = &mut self.slots[slot].contents;
        contents.keys.truncate(length);
        contents
            .checkpoints
            .retain(|checkpoint| checkpoint.length <= length);
        self.slots[slot].next_position = position;
        if let Some(drafter) = &mut self.drafter {
            drafter.forget_from(slot, position);
        }
    }

    /// Whether a checkpoint at this landmark could save more than it costs.
    pub fn wants_checkpoint(&self, slot: usize, length: usize, landmark: Landmark) -> bool {
        let previous = self.slots[slot]
            .contents
            .checkpoints
            .last()
            .map_or(0, |it| it.length);
        let gap = match (self.kind, landmark) {
            (MemoryKind::EveryToken, _) => return false,
            (MemoryKind::SlidingWindow(_), Landmark::Settled | Landmark::Words) => {
                WINDOW_CHECKPOINT_GAP
            }
            (_, Landmark::Settled) => SETTLED_CHECKPOINT_GAP,
            _ => 1,
        };
        length >= WORTH_COPYING.max(previous + gap)
    }

    /// Takes a checkpoint if the slot stands at one of the job's landmarks and the model needs one.
    pub fn mark(&mut self, slot: usize, job: &Job) -> Result<(), NativeError> {
        let length = self.keys(slot).len();
        let is_due = |&&(at, landmark): &&(usize, Landmark)| {
            at == length && self.wants_checkpoint(slot, at, landmark)
        };
        let Some(&(_, landmark)) = job.landmarks.iter().find(is_due) else {
            return Ok(());
        };
        let state = Arc::new(self.context.read_state(slot, StatePart::Volatile)?);
        let checkpoints = &mut self.slots[slot].contents.checkpoints;
        let alike: Vec<_> = (0..checkpoints.len())
            .filter(|&index| checkpoints[index].landmark == landmark)
            .collect();
        if alike.len() >= landmark.kept() {
            checkpoints.remove(alike[0]);
        }
        checkpoints.push(Checkpoint {
            length,
            landmark,
            state,
        });
        Ok(())
    }

    fn contents(&self, source: Source) -> &Contents {
        match source {
            Source::Slot(slot) => &self.slots[slot].contents,
            Source::Parked(index) => &self.parked[index].contents,
        }
    }

    fn sources(&self) -> impl Iterator<Item = Source> + use<> {
        let slots = (0..self.slots.len()).map(Source::Slot);
        slots.chain((0..self.parked.len()).map(Source::Parked))
    }

    /// How many of the job's cells a source can give, and the checkpoint that it takes.
    /// A copy of a sliding window holds just the window; `in_place` it may hold more.
    fn offer(&self, source: Source, job: &Job, in_place: bool) -> (usize, Option<&Checkpoint>) {
        let contents = self.contents(source);
        let pairs = contents.keys.iter().zip(&job.keys[..job.reusable_length()]);
        let common = job
            .cells
            .whole_prefix(pairs.take_while(|(a, b)| a == b).count());
        let can_wind_back = match (self.kind, source) {
            _ if common == contents.keys.len() => true,
            (MemoryKind::EveryToken, _) => true,
            (MemoryKind::SlidingWindow(window), Source::Slot(slot)) if in_place => {
                let needed = job.cells.position(common).saturating_sub(window);
                self.context
                    .oldest_position(slot)
                    .is_some_and(|oldest| oldest <= needed)
            }
            _ => false,
        };
        if can_wind_back {
            return (common, None);
        }
        let checkpoint = contents.checkpoints.iter().rfind(|it| it.length <= common);
        (checkpoint.map_or(0, |it| it.length), checkpoint)
    }

    /// Whether a job that only prefills would throw away more than it could gain in this slot.
    pub fn is_needless(&self, slot: usize, job: &Job) -> bool {
        match self.slots[slot].owner {
            None => false,
            // The next turn may repeat the cells that follow, and cutting them later costs nothing.
            Some(owner) if owner == job.owner => {
                self.kind == MemoryKind::EveryToken && self.keys(slot).starts_with(&job.keys)
            }
            // With more conversations than slots, they would evict each other in idle time.
            Some(_) if self.slots[slot].last_used > Some(job.submitted) => true,
            Some(_) => {
                (self.sources()).any(|source| self.offer(source, job, false).0 == job.keys.len())
            }
        }
    }

    /// The owner's own slot, else one that nobody owns, else the one idle for longest.
    pub fn choose_slot(&self, job: &Job, is_free: impl Fn(usize) -> bool) -> Option<usize> {
        (0..self.slots.len())
            .filter(|&slot| is_free(slot))
            .min_by_key(|&index| {
                let slot = &self.slots[index];
                let offered = self.offer(Source::Slot(index), job, true).0;
                match slot.owner {
                    Some(owner) if owner == job.owner => (0, Reverse(0), None),
                    None if offered >= WORTH_COPYING => (1, Reverse(offered), None),
                    None => (2, Reverse(0), slot.last_used),
                    Some(_) => (3, Reverse(0), slot.last_used),
                }
            })
    }

    /// Gives the slot to the job's owner, with the best prefix in it.
    pub fn claim(&mut self, slot: usize, job: &Job) {
        if let Some(owner) = self.slots[slot].owner.filter(|&owner| owner != job.owner)
            && self.keys(slot).len() >= WORTH_COPYING
            && self.parking_bytes > 0
            && let Ok(parked) = self.copy_out(slot, owner)
        {
            self.parked.push(parked);
        }
        self.align(slot, job);
        self.release(job.owner);
        self.slots[slot].owner = Some(job.owner);
        self.slots[slot].last_used = Some(Instant::now());

        let mut bytes: usize = self.parked.iter().map(Parked::bytes).sum();
        while bytes > self.parking_bytes {
            bytes -= self.parked.remove(0).bytes();
        }
    }

    /// Makes the slot hold a prefix of the job's cells, the longest that is worth getting.
    pub fn align(&mut self, slot: usize, job: &Job) {
        let own = self.offer(Source::Slot(slot), job, true).0;
        let worth = |source: &Source| {
            let cost = COPY_OVERHEAD + self.contents(*source).keys.len() / COPIES_PER_DECODE;
            self.offer(*source, job, false).0.saturating_sub(cost)
        };
        if let Some(source) = self
            .sources()
            .max_by_key(worth)
            .filter(|source| worth(source) > own)
            && let Err(error) = self.copy_in(source, slot, job.owner)
        {
            tracing::warn!("cannot restore a cache, so it is computed again: {error}");
            if let Source::Parked(index) = source {
                self.parked.remove(index);
            }
            self.clear(slot);
        }
        let (length, checkpoint) = self.offer(Source::Slot(slot), job, true);
        if length < self.keys(slot).len() {
            let state = checkpoint.map(|checkpoint| checkpoint.state.clone());
            self.restore(
                slot,
                job,
                length,
                state.as_ref().map(|state| state.as_slice()),
            );
        }
        self.slots[slot].next_position = job.cells.position(self.keys(slot).len());
    }

    fn copy_out(&mut self, slot: usize, owner: Owner) -> Result<Parked, NativeError> {
        Ok(Parked {
            owner,
            contents: self.slots[slot].contents.clone(),
            state: self.context.read_state(slot, StatePart::Whole)?,
            drafter_state: self
                .drafter
                .as_mut()
                .map(|it| it.read_state(slot))
                .unwrap_or_default(),
        })
    }

    fn copy_in(&mut self, source: Source, slot: usize, owner: Owner) -> Result<(), NativeError> {
        let copy;
        let parked = match source {
            Source::Parked(index) => &self.parked[index],
            Source::Slot(from) => {
                copy = self.copy_out(from, owner)?;
                &copy
            }
        };
        self.context.forget(slot);
        self.context
            .write_state(slot, StatePart::Whole, &parked.state)?;
        if let Some(drafter) = &mut self.drafter {
            drafter.write_state(slot, &parked.drafter_state);
        }
        self.slots[slot].contents = parked.contents.clone();
        Ok(())
    }

    /// Clears the slots, and zeroes every cell that no other slot uses. Attention multiplies free
    /// cells by 0, so one that is not a number would spoil whoever gets the slot next.
    pub fn scrub(&mut self, spoiled: &[usize]) {
        spoiled.iter().for_each(|&slot| self.clear(slot));
        let mut kept = Vec::new();
        for slot in 0..self.slots.len() {
            if !self.keys(slot).is_empty() {
                kept.push((slot, self.context.read_state(slot, StatePart::Whole)));
            }
        }
        erase(&mut self.context);
        if let Some(drafter) = &mut self.drafter {
            drafter.scrub();
        }
        for (slot, state) in kept {
            if state
                .and_then(|state| self.context.write_state(slot, StatePart::Whole, &state))
                .is_err()
            {
                self.clear(slot);
            }
        }
    }

    pub fn import(&mut self, owner: Owner, keys: Vec<u64>, state: Vec<u8>) {
        self.parked.retain(|parked| parked.owner != owner);
        self.parked.push(Parked {
            owner,
            contents: Contents {
                keys,
                checkpoints: Vec::new(),
            },
            state,
            drafter_state: Vec::new(),
        });
    }

    pub fn release(&mut self, owner: Owner) {
        self.parked.retain(|parked| parked.owner != owner);
        for slot in self
            .slots
            .iter_mut()
            .filter(|slot| slot.owner == Some(owner))
        {
            slot.owner = None;
        }
    }
}
