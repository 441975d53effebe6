//! What the model is given in a turn, and the rules that its reply follows.

mod builder;
mod context;
mod rules;
mod turn_prompt;
mod words_end;

pub use builder::PromptBuilder;
pub use rules::{Framing, Rules};
pub use turn_prompt::{TurnPrompt, has_speech};
