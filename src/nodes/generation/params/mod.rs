//! What a manifest, or an input for its own turn, can set.

mod adapters;
mod node;
mod openai;
mod speculation;
mod tools;
mod turn;
mod turn_taking;

pub use adapters::Adapters;
pub use node::{Chunking, GenerationParams, PartialMatch, SpeechText, TapParams};
pub use openai::{keep_seed_zero, take_unsupported, translate};
pub use tools::ToolParams;
pub use turn::{Overrides, TurnParams};
pub use turn_taking::{Interruptions, TurnTaking};
