//! What the host-facing code needs of a node.

use super::NodeError;
use super::frames::{Input, Output};
use super::stats::ErrorCounter;

/// One instance is one conversation. It runs on a thread of its own, so its methods may block.
pub trait Node: Sized + 'static {
    const TYPE: &'static str;
    /// Whether a frame that could not even be read still closes a turn.
    const SPEAKS: bool = false;

    type Params: schemars::JsonSchema + Send + 'static;

    /// Checks all that can be checked without a file.
    fn configure(params: serde_json::Value) -> Result<Self::Params, NodeError>;

    /// Loads the model, or finds it loaded.
    fn start(params: &Self::Params) -> Result<Self, NodeError>;

    /// An error becomes an error frame, and the conversation goes on.
    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError>;

    /// Runs after a call has ended, when no other call waits.
    fn prepare(&mut self) {}

    /// Whether a reply goes on between calls, which an error must not close.
    fn is_replying(&self) -> bool {
        false
    }

    /// Counts its error frames for the command `stats`.
    fn error_counter(&self) -> Option<ErrorCounter> {
        None
    }
}
