//! The one owner of the user's utterance: what has been said so far, what a final adds up to, and
//! whether the user has finished.

mod ending;
mod floor;
mod listener;
mod pieces;
mod utterance;
mod words;

pub use ending::end_probability;
pub use floor::{Action, Floor, UserTurn};
pub use listener::{Heard, Listener};
pub use utterance::Utterance;
pub use words::{is_noise, spoken_length, without_ending};

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
