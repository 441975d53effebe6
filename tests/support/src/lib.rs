//! Drives the built plugin for tests and benchmarks.

pub mod child;
pub mod declarations;
pub mod figures;
mod paths;
mod peer;
mod reply;
mod script;
mod scripted;
mod session;
pub mod templates;
pub mod trial;

pub use llama_node::{Call, Frame};
pub use paths::{cache_dir, llama_tool, model, plugin_path};
pub use peer::llama_completion;
pub use reply::{Reply, SENTINEL, Tensor, cosine};
pub use script::dictated;
pub use scripted::{Scripted, TokenKind};
pub use session::{ACTIVATION, EMBEDDING, GENERATION, STEER, Session, literal, merged, plugin};
