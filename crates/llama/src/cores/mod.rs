//! Shares the CPU: engines take turns, and a turn uses as many threads as other processes leave
//! room for.

mod barrier;
mod count;
mod governor;
mod load;
pub(crate) mod openmp;
mod pool;
mod throttle;
mod turns;
mod urgency;

pub use count::{default_threads, threads_or};
pub use throttle::urgent_threads;
pub(crate) use throttle::{Policy, adapt, expect_rows};
pub use turns::{Turn, wait_for_turn};
pub(crate) use turns::{holder, release_if_lost, wait_with_policy};
pub(crate) use urgency::Lane;
pub use urgency::Urgency;
