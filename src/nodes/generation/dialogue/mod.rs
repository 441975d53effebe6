//! A conversation with its model: carries out turns and commands, and decides nothing about when.

mod commands;
mod facade;
mod replier;

pub use facade::Dialogue;
pub use replier::Pace;
