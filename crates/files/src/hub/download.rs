//! Brings one file into the cache.

use std::fs;
use std::path::Path;

use super::cache::RepoCache;
use super::client::{Client, RemoteFile};
use super::error::HubError;
use crate::disk::create_parent;
use crate::error::FileError;

pub fn ensure_cached(
    client: &Client,
    cache: &RepoCache,
    file: &RemoteFile,
) -> Result<(), HubError> {
    let is_whole = |path: &Path| fs::metadata(path).is_ok_and(|it| it.len() == file.size);
    let in_snapshot = cache.snapshot(&file.commit).join(&file.name);
    // Checked before locking as well, because a full cache may be read-only.
    if is_whole(&in_snapshot) {
        return Ok(());
    }
    let _lock = cache.lock(file)?;
    if is_whole(&in_snapshot) {
        return Ok(());
    }
    let blob = cache.blob(file);
    if !is_whole(&blob) {
        create_parent(&blob)?;
        let partial = blob.with_added_extension("incomplete");
        client.download(file, &partial)?;
        fs::rename(&partial, &blob).map_err(FileError::writing(&blob))?;
        tracing::info!("downloaded {}", file.name);
    }
    Ok(cache.link(file)?)
}
