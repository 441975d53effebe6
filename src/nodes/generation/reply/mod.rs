//! Turns a reply's tokens into frames.

mod channel;
mod clause;
mod emitter;
mod logprobs;
mod playback;

pub use channel::{plain_speech, speak};
pub use clause::clause_detector;
pub use emitter::{Emitted, Emitter};
pub use logprobs::emit_logprobs;
pub use playback::{Headway, Playback};
