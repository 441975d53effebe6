//! Checks a GGUF file before llama.cpp sees it, whose own errors do not say what is wrong.

mod fingerprint;
mod header;
mod other_files;
mod role;
#[cfg(any(test, fuzzing))]
mod sample;
mod shards;
mod summary;
mod tensor_types;

pub use fingerprint::model_fingerprint;
pub use header::{Header, MAGIC, TensorInfo};
pub use other_files::describe_other_file;
pub use role::GgufRole;
#[cfg(any(test, fuzzing))]
pub use sample::Sample;
pub use shards::{ShardName, shard_paths};
pub use summary::{GgufSummary, inspect_gguf, vocabulary_size};
pub use tensor_types::{TYPE_F16, TYPE_F32, block_layout};
