//! Chooses the offload, the slots and the budgets.

use std::sync::Arc;

use engine::{EngineError, MAX_CHECKPOINTS, MemoryKind};

use super::machine::{Machine, Room};
use super::offer::Offer;
use super::report::MemoryPlan;
use super::shortage::refusal;
use super::usage::{Claim, Item, Part, Place, Usage};
use super::workload::Workload;
use crate::ffi::ContextParams;
use crate::model::{Context, Model, ModelSpec};
use crate::shared;

/// The slots after the first get this fraction of what it leaves, so that other nodes find room.
const DEVICE_SLOTS_DIVISOR: u64 = 2;
const HOST_SLOTS_DIVISOR: u64 = 4;
/// These fractions of what is then left on the host bound the two budgets.
const CHECKPOINTS_DIVISOR: u64 = 4;
const PARKED_DIVISOR: u64 = 2;
/// llama.cpp's bookkeeping takes about a quarter of this for each cell, also in a dry run.
const MIN_BYTES_PER_CELL: u64 = 512;

pub struct Planner<'a> {
    pub workload: &'a dyn Workload,
    pub machine: &'a Machine,
    /// Whether the weights take their memory already.
    pub is_loaded: bool,
}

impl Planner<'_> {
    /// The plan for one more engine on a model that is loaded.
    pub fn plan_for_loaded(
        model: &Model,
        workload: &dyn Workload,
    ) -> Result<MemoryPlan, EngineError> {
        let planner = Planner {
            workload,
            machine: &Machine::default(),
            is_loaded: true,
        };
        planner.plan(&Model::outline(model.spec.clone())?)
    }

    /// The outline of a model that fits, with the offload and the packing decided. After an
    /// allocation has failed, a `share` below 1 makes it use that much less of each device.
    pub fn place(&self, spec: &ModelSpec, share: f64) -> Result<Arc<Model>, EngineError> {
        let packed = self.offload(spec, share)?;
        let Err(refusal) = self.check(&packed) else {
            return Ok(packed);
        };
        let mapped = Model::outline(packed.spec.unpacked().ok_or(refusal)?)?;
        self.check(&mapped)?;
        tracing::warn!(
            "{} does not fit in memory with packed weights, so they stay in the mapped file, \
             which is slower",
            spec.path.display()
        );
        Ok(mapped)
    }

    /// As [`Self::place`], whether it fits or not.
    pub fn offload(&self, spec: &ModelSpec, share: f64) -> Result<Arc<Model>, EngineError> {
        if spec.placement.devices().is_empty() {
            return Model::outline(spec.clone());
        }
        shared::release_unused();
        let mut spec = spec.clone();
        spec.placement
            .split_by(|device| self.machine.room(Some(device)).left());
        let whole = Model::outline(spec)?;
        if !whole.spec.placement.is_automatic() {
            return Ok(whole);
        }

        let slots = *self.workload.slots().start();
        let usage = self.measure(&whole, slots)?;
        let offer = |device| Offer::new(self.machine.room(Some(device)), &usage, device, share);
        if whole.devices.iter().all(|&device| offer(device).is_enough) {
            return Ok(whole);
        }
        let params = self.workload.context_params(&whole, slots)?;
        Model::outline(whole.spec.fitted(params, |device| offer(device).margin)?)
    }

    /// Refuses an engine that does not fit at its smallest, and gives what that takes.
    pub fn check(&self, outline: &Arc<Model>) -> Result<Usage, EngineError> {
        let slots = *self.workload.slots().start();
        let mut usage = self.measure(outline, slots)?;
        let shortage = |usage: &Usage| {
            (self.rooms(outline).into_iter())
                .find(|(place, room)| usage.sum(*place, |it| self.is_required(it)) > room.left())
        };
        if !outline.devices.is_empty() || shortage(&usage).is_some() {
            shared::release_unused();
        }
        outline.health.check()?;
        match shortage(&usage) {
            None => Ok(usage),
            Some((place, room)) => {
                name_recurrent_state(outline, &self.volatile_state(outline)?, slots, &mut usage);
                Err(refusal(&usage, place, room, |it| self.is_required(it)))
            }
        }
    }

    pub fn plan(&self, outline: &Arc<Model>) -> Result<MemoryPlan, EngineError> {
        let smallest = self.check(outline)?;
        let rooms = self.rooms(outline);
        let (slots, mut usage) = self.choose_slots(outline, &rooms, smallest);
        let volatile = self.volatile_state(outline)?;
        name_recurrent_state(outline, &volatile, slots, &mut usage);

        let idle_cache = self.workload.idle_cache_bytes();
        if let Some(idle_cache) = idle_cache {
            let spare = self
                .machine
                .room(None)
                .left()
                .saturating_sub(usage.sum(None, |it| self.is_required(it)));
            let checkpoints = volatile.everywhere(Part::KvCache) * (slots * MAX_CHECKPOINTS) as u64;
            usage.add(
                None,
                Part::Checkpoints,
                Claim::Soft,
                checkpoints.min(spare / CHECKPOINTS_DIVISOR),
            );
            usage.add(
                None,
                Part::ParkedConversations,
                Claim::Soft,
                idle_cache.min(spare / PARKED_DIVISOR),
            );
        }
        Ok(MemoryPlan::new(
            outline.offloaded_layers(),
            idle_cache.map(|_| slots),
            &rooms,
            usage,
        ))
    }

    fn choose_slots(
        &self,
        outline: &Arc<Model>,
        rooms: &[(Place, Room)],
        smallest: Usage,
    ) -> (usize, Usage) {
        let wanted = |usage: &Usage, place| {
            usage.sum(place, |it| self.is_required(it) || it.claim == Claim::Soft)
        };
        let allowance = |&(place, room): &(Place, Room)| {
            let divisor = place.map_or(HOST_SLOTS_DIVISOR, |_| DEVICE_SLOTS_DIVISOR);
            room.left().saturating_sub(wanted(&smallest, place)) / divisor
        };
        let fits = |usage: &Usage| {
            rooms
                .iter()
                .all(|it| wanted(usage, it.0) <= wanted(&smallest, it.0) + allowance(it))
        };
        // The caches alone rule out most counts, with no dry run.
        let (fewest, most) = self.workload.slots().into_inner();
        let extra =
            |it: &(Place, Room)| allowance(it) / smallest.of_part(it.0, Part::KvCache).max(1);
        let most = rooms
            .iter()
            .fold(most, |most, it| most.min(fewest + extra(it) as usize));
        let fitting = |slots| Some((slots, self.measure(outline, slots).ok().filter(fits)?));
        ((fewest + 1..=most).rev().find_map(fitting)).unwrap_or((fewest, smallest))
    }

    fn is_required(&self, item: &Item) -> bool {
        item.claim == Claim::WithEngine || (item.claim == Claim::WithModel && !self.is_loaded)
    }

    fn rooms(&self, model: &Model) -> Vec<(Place, Room)> {
        places(model)
            .map(|place| (place, self.machine.room(place)))
            .collect()
    }

    fn measure(&self, outline: &Arc<Model>, slots: usize) -> Result<Usage, EngineError> {
        let context = self.dry_run(outline, self.workload.context_params(outline, slots)?)?;
        let mut usage = Usage::of(&context)?;
        self.workload.add_companions(&context, slots, &mut usage)?;
        // Each part of an adapter goes where its layer is.
        let adapters = self
            .workload
            .adapters()
            .iter()
            .filter_map(|(path, _)| path.metadata().ok());
        let (adapters, weights) = (
            adapters.map(|file| file.len()).sum::<u64>(),
            usage.everywhere(Part::Weights),
        );
        for place in places(outline) {
            let fraction = usage.of_part(place, Part::Weights) as f64 / weights.max(1) as f64;
            usage.add(
                place,
                Part::Lora,
                Claim::WithEngine,
                (adapters as f64 * fraction) as u64,
            );
        }
        Ok(usage)
    }

    fn dry_run(&self, outline: &Arc<Model>, params: ContextParams) -> Result<Context, EngineError> {
        let per_cell = outline.max_kv_bytes_per_token().max(MIN_BYTES_PER_CELL);
        let available = self.machine.room(None).left();
        if u64::from(params.tokens()) * MIN_BYTES_PER_CELL > available {
            return Err(EngineError::OutOfMemory {
                needed_mib: per_cell.saturating_mul(params.tokens().into()) >> 20,
                available_mib: available >> 20,
            });
        }
        Context::with_params(outline.clone(), params, None)
    }

    /// The part of one slot's cache that does not grow with the context, which a checkpoint copies.
    fn volatile_state(&self, outline: &Arc<Model>) -> Result<Usage, EngineError> {
        let mut volatile = Usage::default();
        let window = match outline.memory_kind() {
            MemoryKind::EveryToken => return Ok(volatile),
            MemoryKind::SlidingWindow(window) => window as u32,
            MemoryKind::Recurrent => 0,
        };
        let params = self.workload.context_params(outline, 1)?;
        let measure = |tokens| {
            Ok::<_, EngineError>(Usage::of(
                &self.dry_run(outline, params.with_tokens(tokens))?,
            )?)
        };
        let short = (window + params.batch()).next_multiple_of(256);
        if short > params.tokens() && window > 0 {
            return measure(params.tokens());
        }
        let (once, twice) = (measure(short)?, measure(2 * short)?);
        for place in places(outline) {
            let fixed = (2 * once.of_part(place, Part::KvCache))
                .saturating_sub(twice.of_part(place, Part::KvCache));
            volatile.add(place, Part::KvCache, Claim::WithEngine, fixed);
        }
        Ok(volatile)
    }
}

fn places(model: &Model) -> impl Iterator<Item = Place> {
    model.devices.iter().copied().map(Some).chain([None])
}

fn name_recurrent_state(outline: &Model, volatile: &Usage, slots: usize, usage: &mut Usage) {
    if outline.memory_kind() == MemoryKind::Recurrent {
        for item in &volatile.0 {
            usage.split_off_state(item.place, item.bytes * slots as u64);
        }
    }
}
