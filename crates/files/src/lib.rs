//! The files that users name: models, hub references, vectors, text, media and saved conversations.
//!
//! Each reader checks its limits first, and its error says how to mend the file.
//!
//! ```
//! use files::{GgufRole, inspect_gguf, read_vectors};
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("calm.gguf");
//! std::fs::write(&path, files::encode_control_vector("llama", &[(3, vec![0.5; 8])].into()))?;
//! assert_eq!(read_vectors(&path)?[0].layer, Some(3));
//!
//! // A path or a hub reference such as `hf:owner/repo:Q4_K_M` becomes a checked local file.
//! let found = files::resolve_model(path.to_str().unwrap(), None)?;
//! assert!(inspect_gguf(&found, GgufRole::Model).is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod checksum;
mod control_vector;
mod disk;
mod error;
mod gguf;
pub mod http;
mod hub;
#[cfg(feature = "media")]
pub mod media;
mod memo;
mod npy;
mod resolve;
mod saved;
mod text;
mod vectors;

pub use checksum::copy_with_sha256;
pub use control_vector::{encode_control_vector, is_control_vector};
pub use disk::expand_home;
pub use error::FileError;
pub use gguf::{
    GgufRole, GgufSummary, block_layout, inspect_gguf, model_fingerprint, vocabulary_size,
};
pub use hub::Head;
pub use memo::file_version;
pub use resolve::{resolve_gguf, resolve_head, resolve_model};
pub use saved::{SavedCache, SavedConversation, read_conversation, write_conversation};
pub use text::{TextError, decode_text, read_text};
pub use vectors::{StoredVector, read_vectors};

/// The parsers behind the readers, for the fuzz targets.
#[cfg(fuzzing)]
pub mod parsers {
    pub use crate::gguf::{Header, Sample, ShardName};
    pub use crate::hub::{HubReference, Wanted, choose};
    pub use crate::saved::decode as saved_conversation;
    pub use crate::text::decode as text;
    pub use crate::vectors::parse as vectors;

    pub fn is_model(header: &Header) -> bool {
        crate::GgufRole::Model.require(header).is_ok()
    }
}
