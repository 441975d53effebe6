//! The devices that this process can compute on, and which of them hold a model's layers.

mod backends;
mod placement;
mod rpc;

pub use backends::{cpu_variant, describe_machine};
pub use placement::Placement;
