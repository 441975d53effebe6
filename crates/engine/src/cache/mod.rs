//! The prefix cache: a job gets the longest start of its prompt that anybody has computed.

mod checkpoints;
mod idle;
mod prices;
mod slots;

pub use checkpoints::MAX_CHECKPOINTS;
pub use slots::{AbortCost, Cache};
