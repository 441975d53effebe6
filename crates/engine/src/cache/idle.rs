//! The caches of conversations that were evicted from their slot, in ordinary memory.

use std::collections::HashSet;

use super::checkpoints::Checkpoints;
use crate::Owner;

/// What a slot or an evicted cache holds.
#[derive(Clone, Default)]
pub struct Contents {
    pub keys: Vec<u64>,
    pub checkpoints: Checkpoints,
}

pub struct Snapshot {
    pub owner: Owner,
    pub contents: Contents,
    pub state: Vec<u8>,
    pub drafter_state: Vec<u8>,
}

impl Snapshot {
    fn bytes(&self) -> usize {
        self.state.len() + self.drafter_state.len() + self.contents.checkpoints.bytes()
    }
}

pub struct IdleCache {
    /// Oldest first.
    pub snapshots: Vec<Snapshot>,
    pub budget: usize,
}

impl IdleCache {
    pub fn release(&mut self, owner: Owner) {
        self.snapshots.retain(|snapshot| snapshot.owner != owner);
    }

    /// What is left of the budget beside the caches of `paused` replies.
    pub fn room_beside(&self, paused: &HashSet<Owner>) -> usize {
        let kept = (self.snapshots.iter()).filter(|it| paused.contains(&it.owner));
        self.budget.saturating_sub(kept.map(Snapshot::bytes).sum())
    }

    /// Evicts the oldest until the rest fit the budget, and those of `paused` replies last. One that
    /// cannot fit displaces no other.
    pub fn shrink(&mut self, paused: &HashSet<Owner>) {
        for snapshot in &mut self.snapshots {
            while snapshot.bytes() > self.budget && snapshot.contents.checkpoints.count() > 0 {
                snapshot.contents.checkpoints.evict_one();
            }
        }
        self.snapshots.retain(|it| it.bytes() <= self.budget);
        let mut bytes: usize = self.snapshots.iter().map(Snapshot::bytes).sum();
        for spares_paused in [true, false] {
            self.snapshots.retain(|it| {
                let stays = bytes <= self.budget || (spares_paused && paused.contains(&it.owner));
                bytes -= if stays { 0 } else { it.bytes() };
                stays
            });
        }
    }
}
