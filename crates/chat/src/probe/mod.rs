//! Has a template write a reply, reasoning and calls, and finds the dialect that reads them back.
//!
//! A family's own code is tried first. Where that fails or there is none, the markup is learned
//! from what the template wrote, so that a new model needs no release.

mod calls;
mod check;
mod markup;
mod samples;

pub use check::{Findings, probe};
pub use samples::exchange;
