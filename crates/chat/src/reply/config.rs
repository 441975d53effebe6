//! What the reading of one reply depends on.

use serde_json::Value;

use super::dialect::Dialect;
use super::output::DeclaredTool;

/// Reads the calls of a family that the scanner does not know. It is asked once, at the end.
pub trait CallReader: Send {
    /// The name and arguments of each call in a whole reply.
    fn read_calls(&self, reply: &str) -> Option<Vec<(String, Value)>>;
}

impl<F: Fn(&str) -> Option<Vec<(String, Value)>> + Send> CallReader for F {
    fn read_calls(&self, reply: &str) -> Option<Vec<(String, Value)>> {
        self(reply)
    }
}

#[derive(Default)]
pub struct ReplyConfig {
    /// They count everywhere, in reasoning and calls too.
    pub stops: Vec<String>,
    /// The tools that may be called. `say` speaks only if it is among them.
    pub tools: Vec<DeclaredTool>,
    /// The end of the prompt, which may have opened a reasoning block or a message header.
    pub prompt_tail: String,
    /// The start of the assistant's message, if the reply continues one.
    pub continued: String,
    pub dialect: Dialect,
    pub reader: Option<Box<dyn CallReader>>,
}
