//! Messages, history, tools and chat templates. Plain data in and out.

mod error;
mod heard;
mod history;
mod jinja;
mod message;
mod template;
mod tool;
mod toolbox;

pub use error::ChatError;
pub(crate) use heard::keep_played;
pub use history::History;
pub use jinja::Jinja;
pub use message::{MEDIA_MARKER, Message, ToolCall};
pub use template::{
    ChatTemplate, Ending, ModelTemplates, Prompt, RenderRequest, RoleFormat, RoleTemplate,
    TemplateParam, builtin_names,
};
pub use tool::{ToolChoice, ToolKind, ToolSpec};
pub use toolbox::Toolbox;
