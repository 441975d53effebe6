//! Copies of the state that cannot be rolled back, taken where later prompts may branch off.

use std::sync::Arc;

use crate::MemoryKind;
use crate::hints::Landmark;

/// Fewer tokens than this are not worth keeping a copy of.
pub const MIN_COPIED: usize = 16;
/// For each slot: those of all landmarks that [`Checkpoints::push`] keeps.
pub const MAX_CHECKPOINTS: usize = 7;
/// A sliding window can usually be rolled back in place, so it needs fewer checkpoints.
const WINDOW_GAP: usize = 128;
/// Decoding fewer tokens again costs less than stopping for a checkpoint.
const SETTLED_GAP: usize = 4;
/// A stop delays whoever waits by some eight tokens' time, and going back mostly happens in idle time.
const AWAITED_GAP: usize = 16;

/// The state as it was after `length` cells.
#[derive(Clone)]
pub struct Checkpoint {
    pub length: usize,
    pub landmark: Landmark,
    pub state: Arc<Vec<u8>>,
}

/// In order of length.
#[derive(Clone, Default)]
pub struct Checkpoints(Vec<Checkpoint>);

impl Checkpoints {
    /// The longest that holds at most `length` cells.
    pub fn within(&self, length: usize) -> Option<&Checkpoint> {
        self.0.iter().rfind(|it| it.length <= length)
    }

    pub fn last(&self) -> Option<&Checkpoint> {
        self.0.last()
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|it| it.state.len()).sum()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The longest goes last, since the next turn most likely starts from it.
    pub fn evict_one(&mut self) {
        let serves_one_utterance =
            |it: &Checkpoint| matches!(it.landmark, Landmark::Words | Landmark::Settled);
        if let Some((_, earlier)) = self.0.split_last() {
            let index = earlier.iter().position(serves_one_utterance);
            self.0.remove(index.unwrap_or(0));
        }
    }

    pub fn truncate(&mut self, length: usize) {
        self.0.retain(|it| it.length <= length);
    }

    /// Whether one more at this landmark could save more than it costs.
    pub fn want(
        &self,
        memory: MemoryKind,
        (length, landmark): (usize, Landmark),
        is_urgent: bool,
    ) -> bool {
        let follows_words = self.last().is_some_and(|it| it.landmark == Landmark::Words);
        let gap = match (memory, landmark) {
            (MemoryKind::EveryToken, _) => return false,
            (MemoryKind::SlidingWindow(_), Landmark::Settled | Landmark::Words) => WINDOW_GAP,
            (_, Landmark::Settled) => SETTLED_GAP,
            (_, Landmark::Words) if is_urgent => AWAITED_GAP,
            (_, Landmark::SharedPrefix) if is_urgent && follows_words => AWAITED_GAP,
            _ => 1,
        };
        length >= MIN_COPIED.max(self.last().map_or(0, |it| it.length) + gap)
    }

    /// Evicts the oldest of the same landmark if there are too many.
    pub fn push(&mut self, checkpoint: Checkpoint) {
        let kept = match checkpoint.landmark {
            Landmark::SharedPrefix | Landmark::Settled => 1,
            Landmark::Turn => 2,
            Landmark::Words => 3,
        };
        let is_alike = |it: &Checkpoint| it.landmark == checkpoint.landmark;
        if self.0.iter().filter(|it| is_alike(it)).count() >= kept
            && let Some(oldest) = self.0.iter().position(is_alike)
        {
            self.0.remove(oldest);
        }
        self.0.push(checkpoint);
    }
}
