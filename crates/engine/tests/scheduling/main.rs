//! Seeded properties of the scheduler and the prefix cache, on a fake model and a fake clock.

mod callers;
mod cancellation;
mod deadlines;
mod eviction;
mod fairness;
mod faults;
mod harness;
mod reuse;
mod scoring;
mod traffic;
