//! Who runs next, and who gets a slot.

mod agenda;
mod seating;
mod steps;

pub use agenda::{Agenda, Tier};
pub use steps::Stepper;
