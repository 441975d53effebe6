//! What can go wrong between messages and a prompt.

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ChatError {
    #[error("the chat template is not valid: {0}")]
    InvalidTemplate(String),
    #[error("the chat template failed: {0}")]
    Render(String),
    #[error("the chat template was stopped, as it seems to loop, recurse or grow without end: {0}")]
    Runaway(String),
    #[error("the model's own template cannot be used, so set chat_template: {0}")]
    ModelTemplate(Box<ChatError>),
    #[error(
        "chat_template {name:?} is neither Jinja source nor a built-in name ({known}); \
         a path belongs in chat_template_file"
    )]
    UnknownTemplate { name: String, known: String },
    #[error("the chat template has no role {0:?}")]
    UnknownRole(String),
    #[error("messages is empty; it needs at least one message")]
    NoMessages,
    #[error("the last message cannot be continued: {0}")]
    CannotContinue(&'static str),
    #[error("a message has {markers} <__media__> markers for {items} media items")]
    MarkerCount { markers: usize, items: usize },
    #[error("tool {name:?} {problem}")]
    InvalidTool { name: String, problem: String },
    #[error("there is no tool {name:?}; the tools are {known}")]
    UnknownTool { name: String, known: String },
    #[error("no tool call with id {id:?} waits for a result; waiting: [{pending}]")]
    UnknownCall { id: String, pending: String },
}
