//! Every frame that the node takes or emits. `nodes/replies.rs` has those that all nodes emit.

mod command;
mod detector;
mod envelope;
mod field;
mod foreign;
mod incoming;
mod outgoing;
mod request;
mod transcript;

pub use command::{Command, ToolResult};
pub use detector::{Detection, Report};
pub use foreign::is_foreign;
pub use incoming::Incoming;
pub use outgoing::{FinishReason, Logprob, NodeInfo, Outgoing, TapPhase, TokenLogprobs, TurnEnd};
pub use request::{Ask, Request, Stateless, empty_input};
pub use transcript::{Stage, Transcript};
