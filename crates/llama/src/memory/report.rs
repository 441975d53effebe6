//! A finished plan, as `info` and `llama-node plan` show it.

use std::collections::BTreeMap;

use engine::NativeError;
use serde::Serialize;

use super::machine::Room;
use super::usage::{Item, Part, Place, Usage};
use crate::model::Context;

/// All sizes are in bytes.
#[derive(Clone, Serialize)]
pub struct MemoryPlan {
    pub gpu_layers: usize,
    /// `None` for an engine that has no slots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parallel: Option<usize>,
    devices: Vec<DevicePlan>,
    #[serde(skip)]
    pub(crate) usage: Usage,
}

#[derive(Clone, Serialize)]
struct DevicePlan {
    #[serde(skip)]
    place: Place,
    device: String,
    free: Option<u64>,
    other_engines: u64,
    planned: BTreeMap<Part, u64>,
    /// What llama.cpp then took for the weights, the caches and the compute buffers.
    #[serde(skip_serializing_if = "Option::is_none")]
    allocated: Option<u64>,
}

impl MemoryPlan {
    pub(super) fn new(
        gpu_layers: usize,
        parallel: Option<usize>,
        rooms: &[(Place, Room)],
        usage: Usage,
    ) -> Self {
        let device = |&(place, room): &(Place, Room)| DevicePlan {
            place,
            device: name_of(place),
            free: room.free,
            other_engines: room.other_engines,
            planned: parts(&usage, place, |_| true),
            allocated: None,
        };
        Self {
            gpu_layers,
            parallel,
            devices: rooms.iter().map(device).collect(),
            usage,
        }
    }

    pub(crate) fn note_allocation(&mut self, context: &Context) -> Result<(), NativeError> {
        let usage = Usage::of(context)?;
        for device in &mut self.devices {
            device.allocated = Some(usage.sum(device.place, |_| true));
        }
        Ok(())
    }
}

pub(super) fn name_of(place: Place) -> String {
    place.map_or_else(|| "CPU".to_owned(), |device| device.name())
}

pub(super) fn parts(
    usage: &Usage,
    place: Place,
    counts: impl Fn(&Item) -> bool,
) -> BTreeMap<Part, u64> {
    let mut parts = BTreeMap::new();
    for item in usage
        .0
        .iter()
        .filter(|item| item.place == place && item.bytes > 0 && counts(item))
    {
        *parts.entry(item.part).or_default() += item.bytes;
    }
    parts
}
