//! GGUF models as RemoteMedia pipeline nodes.

mod abi;
pub mod engine;
pub mod nodes;

pub use ::chat;
pub use ::chat as stream;
pub use ::files::{self, media};
pub use abi::Factory;

#[cfg(feature = "plugin-export")]
remotemedia_plugin_sdk::plugin_export!(
    Factory<nodes::GenerationNode>,
    Factory<nodes::EmbeddingNode>,
    Factory<nodes::ActivationNode>,
    Factory<nodes::SteerNode>,
);
