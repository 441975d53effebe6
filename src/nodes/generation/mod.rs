//! The node that holds a conversation.
//!
//! `node` routes each input. `starter` has `planner` work out a prompt and `submitter` queue it, or
//! takes over what `prefetch` began. `turn` then runs `emitter`, and commits to `session`, which
//! alone writes the history.

mod attachments;
mod channel;
mod clause;
mod command;
mod conversation;
mod emitter;
mod foreign;
mod media_reader;
mod node;
mod params;
mod plan;
mod planner;
mod prefetch;
mod request;
mod rules;
mod saving;
mod session;
mod setup;
mod speculation;
mod starter;
mod submitter;
mod tool_params;
mod transcript;
mod turn;
mod turn_params;
mod words;

pub(super) use foreign::is_foreign;
pub use node::GenerationNode;
pub use params::GenerationParams;
pub(super) use setup::plan;
