//! The memory plan: what an engine will take on each device, found by dry runs before anything
//! is allocated. It decides how many layers are offloaded, and how many slots there are.

mod host;
mod machine;
mod offer;
mod planner;
mod report;
mod shortage;
mod usage;
mod workload;

pub use host::{Promise, allocate_alone, available_memory};
pub use machine::Machine;
pub use planner::Planner;
pub use report::MemoryPlan;
pub use shortage::is_shortage;
pub use usage::{Claim, Part, Usage};
pub use workload::Workload;
