//! What a manifest, or an input for its own turn, can set.

mod node;
mod speculation;
mod tools;
mod turn;
mod turn_taking;

pub use node::{Chunking, GenerationParams, PartialMatch, SpeechText, TapParams};
pub use tools::ToolParams;
pub use turn::{Overrides, TurnParams};
pub use turn_taking::{Interruptions, TurnTaking};
