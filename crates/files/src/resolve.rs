//! From what a user wrote in `model_path` to a file on disk.

use std::path::PathBuf;

use super::checksum::Pins;
use super::disk::{expand_home, regular_file};
use super::error::FileError;
use super::gguf::{GgufRole, shard_paths};
use super::hub::{self, Head, HubReference};

/// The file of a model: a path, or a hub reference, which is downloaded if need be.
/// A repeated call makes no request and reads nothing, as long as the file is unchanged.
pub fn resolve_model(reference: &str, sha256: Option<&str>) -> Result<PathBuf, FileError> {
    resolve_gguf(reference, GgufRole::Model, sha256)
}

/// Like [`resolve_model`]. `role` says which of a repository's files is meant.
pub fn resolve_gguf(
    reference: &str,
    role: GgufRole,
    sha256: Option<&str>,
) -> Result<PathBuf, FileError> {
    resolve(reference, role, None, &Pins::parse(sha256)?)
}

/// Like [`resolve_model`], but takes a repository's file of this head, if it has one.
pub fn resolve_head(reference: &str, head: Option<Head>) -> Result<PathBuf, FileError> {
    resolve(reference, GgufRole::Model, head, &Pins::default())
}

fn resolve(
    reference: &str,
    role: GgufRole,
    head: Option<Head>,
    pins: &Pins,
) -> Result<PathBuf, FileError> {
    let local = expand_home(reference);
    let path = if local.exists() {
        local
    } else if let Some(reference) = HubReference::parse(reference)? {
        hub::fetch(&reference, role, head, pins)?
    } else if reference.trim().is_empty() || reference.contains("://") {
        let rule = "give the path of a GGUF file, or a hub reference such as hf:owner/repo:Q4_K_M";
        return Err(FileError::malformed("path", reference, rule));
    } else {
        // The absolute path shows which working folder a relative one was taken from.
        std::path::absolute(&local).unwrap_or(local)
    };
    regular_file(&path)?;

    let shards = shard_paths(&path);
    pins.verify(&shards)?;
    if (1..shards.len()).contains(&pins.count()) {
        tracing::warn!(
            "model_sha256 covers {} of the {} shards of {reference}; give one value for each, \
             with commas between them",
            pins.count(),
            shards.len()
        );
    }
    // Links stay as they are: the other shards are found by this name.
    std::path::absolute(&path).map_err(FileError::reading(&path))
}
