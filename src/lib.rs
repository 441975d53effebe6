//! GGUF models as RemoteMedia pipeline nodes.

pub mod chat;
pub mod engine;
pub mod files;
pub mod media;
pub mod stream;
