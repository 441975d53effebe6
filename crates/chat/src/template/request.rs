//! What goes into a template, and what comes out.

use std::ops::Range;

use serde_json::{Map, Value};

use crate::{Message, ToolSpec};

/// What a GGUF says about chat.
#[derive(Clone, Debug, Default)]
pub struct ModelTemplates {
    pub default: Option<String>,
    pub tool_use: Option<String>,
    pub bos: String,
    pub eos: String,
    /// The texts that the tokenizer turns into control tokens when it parses specials.
    pub control_tokens: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Open an assistant message.
    GenerationPrompt,
    /// Leave the last message, an assistant's, open.
    ContinueLast,
    /// Stop after the last message.
    Closed,
}

#[derive(Clone, Copy)]
pub struct RenderRequest<'a> {
    pub messages: &'a [Message],
    pub tools: &'a [ToolSpec],
    pub ending: Ending,
    pub enable_thinking: bool,
    pub kwargs: &'a Map<String, Value>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Prompt {
    pub text: String,
    /// Sorted, disjoint byte ranges of control-token text that must be tokenized as plain text.
    pub plain: Vec<Range<usize>>,
    /// The place of each real media marker in `text`, and its id.
    pub media: Vec<(Range<usize>, String)>,
}
