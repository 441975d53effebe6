//! The memory that a plan may use.

use super::host::{available_memory, promised_memory};
use super::usage::{Place, Usage};

pub struct Machine {
    pub free_on_host: fn() -> Option<u64>,
    /// Of engines that were planned, and not started.
    pub planned: Usage,
}

impl Default for Machine {
    fn default() -> Self {
        Self {
            free_on_host: available_memory,
            planned: Usage::default(),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Room {
    /// As the kernel or the driver reports it. `None` if it does not.
    pub free: Option<u64>,
    /// The part of that which other engines of the process count on.
    pub other_engines: u64,
}

impl Room {
    pub fn left(self) -> u64 {
        self.free
            .map_or(u64::MAX, |free| free.saturating_sub(self.other_engines))
    }
}

impl Machine {
    pub fn room(&self, place: Place) -> Room {
        let (free, promised) = match place.map(|device| device.memory()) {
            Some((free, total)) => ((total > 0).then_some(free as u64), 0),
            None => ((self.free_on_host)(), promised_memory()),
        };
        Room {
            free,
            other_engines: promised + self.planned.sum(place, |_| true),
        }
    }
}
