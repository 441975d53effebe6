//! GGUF models as RemoteMedia pipeline nodes.

mod abi;
pub mod chat;
pub mod engine;
pub mod files;
pub mod media;
pub mod nodes;
pub mod stream;

pub use abi::Factory;

#[cfg(feature = "plugin-export")]
remotemedia_plugin_sdk::plugin_export!(
    Factory<nodes::GenerationNode>,
    Factory<nodes::EmbeddingNode>,
    Factory<nodes::ActivationNode>,
    Factory<nodes::SteerNode>,
);
