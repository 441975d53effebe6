//! Shares the CPU: one engine at a time has a lease on the cores, and uses as many threads as other
//! processes leave room for.

mod barrier;
mod count;
mod governor;
mod lease;
mod openmp;
mod pool;
mod throttle;
mod urgency;

pub use count::{default_threads, threads_or};
pub use lease::{Lease, holder, lease, release_if_lost};
pub use openmp::hook_into;
pub use throttle::{Policy, adapt, expect_rows, urgent_threads};
pub use urgency::{Lane, Urgency};
