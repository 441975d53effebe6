//! The times that requests took: the latest for percentiles, and all in a histogram.

use std::collections::VecDeque;
use std::time::Duration;

use prometheus::{Histogram, HistogramOpts};
use serde::Serialize;

const KEPT: usize = 1000;
const BUCKET_SECONDS: [f64; 13] = [
    0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0, 2.0, 5.0, 10.0, 30.0,
];

pub struct Timings {
    latest: VecDeque<Duration>,
    pub histogram: Histogram,
}

/// In milliseconds, and 0 before the first request.
#[derive(Debug, PartialEq, Serialize)]
pub struct Percentiles {
    p50: f64,
    p90: f64,
    p95: f64,
    p99: f64,
    max: f64,
}

impl Timings {
    pub fn new(name: &str, help: &str) -> Self {
        let options = HistogramOpts::new(name, help).buckets(BUCKET_SECONDS.into());
        Self {
            latest: VecDeque::new(),
            histogram: Histogram::with_opts(options).expect("the name is valid"),
        }
    }

    pub fn record(&mut self, time: Duration) {
        if self.latest.len() == KEPT {
            self.latest.pop_front();
        }
        self.latest.push_back(time);
        self.histogram.observe(time.as_secs_f64());
    }

    pub fn percentiles(&self) -> Percentiles {
        let mut sorted = Vec::from(self.latest.clone());
        sorted.sort_unstable();
        let at = |percent: usize| {
            let rank = (sorted.len() * percent).div_ceil(100).saturating_sub(1);
            sorted.get(rank).map_or(0.0, |it| it.as_secs_f64() * 1000.0)
        };
        Percentiles {
            p50: at(50),
            p90: at(90),
            p95: at(95),
            p99: at(99),
            max: at(100),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_those_of_the_latest_requests() {
        let mut timings = Timings::new("wait_seconds", "A wait.");
        let mut seconds: Vec<u64> = (1..=1000).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut seconds);
        for seconds in [5000; 30].into_iter().chain(seconds) {
            timings.record(Duration::from_secs(seconds));
        }
        let Percentiles {
            p50,
            p90,
            p95,
            p99,
            max,
        } = timings.percentiles();
        assert_eq!(
            [p50, p90, p95, p99, max],
            [500e3, 900e3, 950e3, 990e3, 1000e3]
        );
        assert_eq!(timings.histogram.get_sample_count(), 1030);
    }
}
