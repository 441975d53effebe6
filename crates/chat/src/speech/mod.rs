//! Makes a reply's text fit for a synthesiser, as it streams.

mod abbreviations;
mod forgery;
mod plain;
mod sentences;
#[cfg(test)]
mod tests;

pub use forgery::ForgeryFilter;
pub use plain::{Piece, PlainSpeech};
pub use sentences::SentenceChunker;
