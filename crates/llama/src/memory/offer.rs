//! How much of a device automatic offload may fill.

use super::machine::Room;
use super::usage::{Item, Part, Usage};
use crate::ffi::Device;

/// Left free on each device, as llama.cpp's own tools do.
const DEVICE_MARGIN_BYTES: u64 = 1 << 30;

pub struct Offer {
    /// Whether the device's part of a wholly offloaded model fits.
    pub is_enough: bool,
    /// The free bytes that the model and its context must leave alone.
    pub margin: u64,
}

impl Offer {
    /// `usage` is that of a whole offload. A `share` below 1 offers less than that took.
    pub fn new(room: Room, usage: &Usage, device: Device, share: f64) -> Self {
        let is_of_model =
            |item: &Item| matches!(item.part, Part::Weights | Part::KvCache | Part::Compute);
        let wanted = usage.sum(Some(device), is_of_model);
        let beside = DEVICE_MARGIN_BYTES + usage.sum(Some(device), |item| !is_of_model(item));
        let fitting = room.free.map_or(0, |_| room.left().saturating_sub(beside));
        let budget = if share < 1.0 {
            (fitting.min(wanted) as f64 * share) as u64
        } else {
            fitting
        };
        Self {
            is_enough: wanted <= budget,
            margin: room.free.unwrap_or(0).saturating_sub(budget),
        }
    }
}
