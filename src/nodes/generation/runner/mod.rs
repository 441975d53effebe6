//! Work ahead and turns, behind [`Runner`].

mod ahead;
mod facade;
mod setup;
mod starter;
mod submitter;
mod turn;

pub use facade::Runner;
pub use setup::plan;
pub use starter::Cue;
