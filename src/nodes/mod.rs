//! The four nodes: their params, inputs, commands and frames.

mod activation;
mod common;
mod embedding;
mod encoding;
mod error;
#[cfg(feature = "plugin-export")]
pub(crate) mod forecast;
pub mod frames;
mod generation;
mod node;
pub mod params;
mod prompting;
mod replies;
mod request_id;
mod stats;
mod steer;
pub mod tensor;

pub use activation::ActivationNode;
pub use embedding::EmbeddingNode;
pub(crate) use error::ErrorCode;
pub use error::NodeError;
pub use generation::GenerationNode;
pub use node::Node;
pub use stats::ErrorCounter;
pub use steer::SteerNode;
