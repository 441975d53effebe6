//! The files that users name: models, hub references, vectors, text and saved conversations.

mod checksum;
mod disk;
mod error;
mod gguf;
mod hub;
mod memo;
mod npy;
mod resolve;
mod saved;
mod text;
mod vectors;

pub use disk::expand_home;
pub use error::FileError;
pub use gguf::{GgufRole, GgufSummary, inspect_gguf, model_fingerprint};
pub use resolve::{resolve_gguf, resolve_model};
pub use saved::{SavedCache, SavedConversation, read_conversation, write_conversation};
pub use text::read_text;
pub use vectors::{StoredVector, read_vectors};
