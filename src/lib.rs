//! GGUF models as RemoteMedia pipeline nodes.
//!
//! A host loads this library through a manifest, and needs none of its Rust API. To put the nodes
//! in a plugin of your own, turn off the feature `plugin-export` and export a [`Factory`] for each.
//! A [`nodes::Node`] can also be driven directly:
//!
//! ```no_run
//! use llama_cpp_plugin::nodes::frames::{Frame, Input, Output};
//! use llama_cpp_plugin::nodes::{GenerationNode, Node};
//!
//! let params = GenerationNode::configure(serde_json::json!({"model_path": "model.gguf"}))?;
//! let mut node = GenerationNode::start(&params)?;
//! let mut print = |frame| {
//!     if let Frame::Text { text, .. } = frame {
//!         print!("{text}");
//!     }
//!     true
//! };
//! let mut output = Output { deliver: &mut print, interrupt: Default::default() };
//! node.handle(Input::from_text("Why is the sea salty?".into())?, &mut output)?;
//! # Ok::<(), llama_cpp_plugin::nodes::NodeError>(())
//! ```

mod abi;
mod compat;
pub mod nodes;

pub use abi::Factory;
#[doc(hidden)]
pub use compat::*;

#[cfg(feature = "plugin-export")]
remotemedia_plugin_sdk::plugin_export!(
    Factory<nodes::GenerationNode>,
    Factory<nodes::EmbeddingNode>,
    Factory<nodes::ActivationNode>,
    Factory<nodes::SteerNode>,
);
