//! Who has the floor: when the user has finished, and what interrupts the agent.
//!
//! It holds no model and no clock. Time is the sum of the detector's reports, so a replay gives the
//! same decisions at any speed.

mod agent;
mod draft;
mod machine;
mod overlap;
mod repeats;
mod segment;
#[cfg(test)]
mod tests;
mod vocabulary;

pub use machine::{Action, Floor, UserTurn};
