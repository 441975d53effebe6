//! What copying and computing a cache have lately cost on this machine.

use std::time::Duration;

/// The weight that the past keeps at each measurement.
const MEMORY: f64 = 0.9;
/// Until a copy has been timed: a gigabyte a second.
const FIRST_COPY: (usize, Duration) = (1 << 20, Duration::from_millis(1));

#[derive(Default)]
pub struct Rate {
    amount: f64,
    seconds: f64,
}

impl Rate {
    pub fn record(&mut self, amount: usize, time: Duration) {
        self.amount = self.amount * MEMORY + amount as f64;
        self.seconds = self.seconds * MEMORY + time.as_secs_f64();
    }

    pub fn time_for(&self, amount: usize) -> Duration {
        Duration::from_secs_f64(self.seconds * amount as f64 / self.amount.max(1.0))
    }
}

pub struct Prices {
    /// In bytes, out of a slot or into it.
    pub copy: Rate,
    /// In cells.
    pub prefill: Rate,
}

impl Default for Prices {
    fn default() -> Self {
        let mut copy = Rate::default();
        copy.record(FIRST_COPY.0, FIRST_COPY.1);
        Self {
            copy,
            prefill: Rate::default(),
        }
    }
}
