//! From a model's token bytes to speech, reasoning and tool calls.
//!
//! Bytes become whole characters, pass the stop strings, and reach a scanner that reads each
//! character a bounded number of times. How the bytes were split never changes the result.

mod abbreviations;
mod calls;
mod channels;
mod cursor;
mod dialect;
mod event;
mod forgery;
mod output;
mod parser;
mod plain;
mod scanner;
mod schema;
mod sentences;
mod stops;
mod tagged;
#[cfg(test)]
mod tests;
mod utf8;
mod value;

pub use dialect::{Dialect, open_reasoning};
pub use event::Event;
pub use forgery::ForgeryFilter;
pub use parser::{CallReader, DeclaredTool, ReplyConfig, ReplyParser};
pub(crate) use plain::{Piece, PlainSpeech};
pub use sentences::SentenceChunker;
