//! Bytes of memory, by device and by what they hold.

use engine::NativeError;
use serde::Serialize;

use crate::ffi::Device;
use crate::model::Context;

/// `None` is the host's own memory.
pub type Place = Option<Device>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Weights,
    Lora,
    KvCache,
    RecurrentState,
    Compute,
    Drafter,
    Projector,
    Checkpoints,
    ParkedConversations,
}

/// When memory is taken, and whether a shortage of it is fatal.
#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    WithModel,
    WithEngine,
    /// Room is left for it, but nothing is refused for it: a mapped file, a budget, or a peak that
    /// only the largest input reaches.
    Soft,
}

#[derive(Clone, Copy)]
pub struct Item {
    pub place: Place,
    pub part: Part,
    pub claim: Claim,
    pub bytes: u64,
}

#[derive(Clone, Default)]
pub struct Usage(pub Vec<Item>);

impl Usage {
    /// What a context and its model have allocated, or would have if the model is an outline.
    pub fn of(context: &Context) -> Result<Self, NativeError> {
        let mut usage = Self::default();
        for buffers in context.raw.buffer_uses()? {
            let place = buffers.device();
            let is_paged = buffers.is_mappable && context.model.spec.is_paged();
            let weights = if is_paged {
                Claim::Soft
            } else {
                Claim::WithModel
            };
            usage.add(place, Part::Weights, weights, buffers.weights as u64);
            usage.add(
                place,
                Part::KvCache,
                Claim::WithEngine,
                buffers.cache as u64,
            );
            usage.add(
                place,
                Part::Compute,
                Claim::WithEngine,
                buffers.compute as u64,
            );
        }
        Ok(usage)
    }

    pub fn add(&mut self, place: Place, part: Part, claim: Claim, bytes: u64) {
        self.0.push(Item {
            place,
            part,
            claim,
            bytes,
        });
    }

    pub fn sum(&self, place: Place, counts: impl Fn(&Item) -> bool) -> u64 {
        let items = self
            .0
            .iter()
            .filter(|item| item.place == place && counts(item));
        items.map(|item| item.bytes).sum()
    }

    pub fn of_part(&self, place: Place, part: Part) -> u64 {
        self.sum(place, |item| item.part == part)
    }

    /// On all devices together.
    pub fn everywhere(&self, part: Part) -> u64 {
        self.0
            .iter()
            .filter(|item| item.part == part)
            .map(|item| item.bytes)
            .sum()
    }

    /// Names up to `bytes` of the KV cache as recurrent state, which llama.cpp counts with it.
    pub fn split_off_state(&mut self, place: Place, bytes: u64) {
        let cache = self.of_part(place, Part::KvCache);
        self.0
            .retain(|item| (item.place, item.part) != (place, Part::KvCache));
        self.add(
            place,
            Part::KvCache,
            Claim::WithEngine,
            cache.saturating_sub(bytes),
        );
        self.add(
            place,
            Part::RecurrentState,
            Claim::WithEngine,
            bytes.min(cache),
        );
    }
}
