//! The memory plan: what an engine will take on each device, found by dry runs before anything
//! is allocated. It decides how many layers are offloaded, and how many slots there are.

mod machine;
mod offer;
mod planner;
mod report;
mod shortage;
mod usage;
mod workload;

pub(crate) use machine::Machine;
pub(crate) use planner::Planner;
pub use report::MemoryPlan;
pub(crate) use shortage::is_shortage;
pub(crate) use usage::{Claim, Part, Usage};
pub(crate) use workload::{OneContext, Workload};
