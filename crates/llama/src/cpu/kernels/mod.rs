//! Runs the `kernels` crate inside ggml's CPU back end. `shims/kernels.cpp` is the other half.
//!
//! Weights are packed as they load. Each graph is then planned: `lower` gives operations for the
//! nodes that the kernels cover, and `schedule` groups them into stages between ggml's own nodes.

mod choice;
mod graph;
mod hooks;
mod lower;
mod norms;
mod recurrent;
mod rope;
mod schedule;
mod shares;
mod weights;

pub use choice::Kernels;
pub use choice::Use;
pub use hooks::attach;
