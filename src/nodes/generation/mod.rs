//! The node that holds a conversation.
//!
//! `node` routes what `protocol` has read to the `dialogue`, through `turn_taker` if it takes turns.
//! `speech` owns the user's utterance, and `history` what the conversation remembers. `runner` works
//! ahead and runs turns: `prompt` builds what the model is given, and `reply` turns its tokens into frames.

mod dialogue;
mod history;
mod node;
mod params;
mod prompt;
mod protocol;
mod reply;
mod runner;
mod speech;
mod turn_taker;

pub use node::GenerationNode;
pub use params::GenerationParams;
pub(super) use protocol::is_foreign;
pub(super) use runner::plan;
