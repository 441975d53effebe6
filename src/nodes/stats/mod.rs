//! What the command `stats` reports of an engine, over all the conversations that share it.

mod exposition;
mod metrics;
mod timings;

pub use exposition::prometheus_text;
pub use metrics::{ErrorCounter, Metrics, Served, Stats};
