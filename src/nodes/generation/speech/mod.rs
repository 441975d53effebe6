//! The one owner of the user's utterance: what has been said so far, and what a final adds up to.

mod listener;
mod pieces;
mod utterance;
mod words;

pub use listener::{Heard, Listener};
pub use utterance::Utterance;
pub use words::without_ending;
