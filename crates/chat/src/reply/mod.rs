//! From a model's token bytes to speech, reasoning and tool calls.
//!
//! Bytes become whole characters, pass the stop strings, and reach a scanner that reads each
//! character a bounded number of times. How the bytes were split never changes the result.

pub(crate) mod bent;
pub(crate) mod calls;
mod config;
mod cursor;
mod dialect;
mod echo;
mod event;
mod learned;
pub(crate) mod messages;
pub(crate) mod output;
mod parser;
pub(crate) mod pattern;
pub(crate) mod reader;
mod scanner;
pub(crate) mod schema;
pub(crate) mod shape;
mod stops;
pub(crate) mod tagged;
#[cfg(test)]
mod tests;
mod utf8;
pub(crate) mod value;

pub use config::{CallReader, ReplyConfig};
pub use dialect::{Dialect, open_reasoning};
pub use event::Event;
pub use output::DeclaredTool;
pub use parser::ReplyParser;
