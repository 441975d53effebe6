//! Text in and out of a chat model, with no model in sight: history and templates on the way in,
//! and on the way out the reading of a reply into speech, reasoning and tool calls.
//!
//! ```
//! use chat::{ChatTemplate, Ending, Event, History, Message, RenderRequest};
//! use chat::{ModelTemplates, ReplyConfig, ReplyParser};
//!
//! let mut history = History::default();
//! history.push_user(Message::new("user", "Hello"));
//!
//! let source = "{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}assistant:";
//! let model = ModelTemplates { default: Some(source.into()), ..Default::default() };
//! let prompt = ChatTemplate::new(None, &model)?.render(&RenderRequest {
//!     messages: history.messages(),
//!     tools: &[],
//!     ending: Ending::GenerationPrompt,
//!     enable_thinking: false,
//!     kwargs: &Default::default(),
//! })?;
//! assert_eq!(prompt.text, "user: Hello\nassistant:");
//!
//! let events = ReplyParser::new(ReplyConfig::default()).push(b"<think>Hm</think>Hi", false);
//! assert_eq!(events, [Event::Reasoning("Hm".into()), Event::Text("Hi".into())]);
//! # Ok::<(), chat::ChatError>(())
//! ```
//!
//! `formats/` has one file for each family of tool calls, and `probe/` learns the rest from their
//! templates. [`ActiveTools`] gives the grammar of a turn's calls, and checks each one.

#![forbid(unsafe_code)]

mod active_tools;
mod error;
mod formats;
mod heard;
mod history;
mod jinja;
mod mark;
mod message;
mod probe;
mod reply;
mod speech;
mod template;
mod tool;
mod toolbox;

pub use active_tools::ActiveTools;
pub use error::ChatError;
pub use heard::{Voice, keep_played};
pub use history::History;
pub use jinja::Jinja;
pub use message::{MEDIA_MARKER, Message, ToolCall};
pub use reply::{
    CallReader, DeclaredTool, Dialect, Event, ReplyConfig, ReplyParser, open_reasoning,
};
pub use speech::{ForgeryFilter, Piece, PlainSpeech, SentenceChunker};
pub use template::{
    ChatTemplate, Ending, ModelTemplates, Prompt, RenderRequest, RoleFormat, RoleTemplate,
    TemplateParam, builtin_names,
};
pub use tool::{ToolChoice, ToolDeclaration, ToolKind, ToolSpec};
pub use toolbox::Toolbox;
