//! One repository in the cache that the hub's own client and llama.cpp also use.
//!
//! ```text
//! models--OWNER--NAME/refs/REVISION           the commit
//! models--OWNER--NAME/blobs/ETAG              the content; ETAG.incomplete while it downloads
//! models--OWNER--NAME/snapshots/COMMIT/FILE   a link to the blob
//! .locks/models--OWNER--NAME/ETAG.lock
//! ```

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::client::RemoteFile;
use super::reference::is_commit;
use crate::disk::create_parent;
use crate::error::FileError;

const MAX_FOLDER_DEPTH: usize = 8;

pub struct RepoCache {
    folder: PathBuf,
    locks: PathBuf,
}

impl RepoCache {
    pub fn new(cache: &Path, repo: &str) -> Self {
        let name = format!("models--{}", repo.replace('/', "--"));
        Self {
            folder: cache.join(&name),
            locks: cache.join(".locks").join(name),
        }
    }

    pub fn snapshot(&self, commit: &str) -> PathBuf {
        self.folder.join("snapshots").join(commit)
    }

    pub fn blob(&self, file: &RemoteFile) -> PathBuf {
        self.folder.join("blobs").join(&file.etag)
    }

    /// The commit that `revision` stood for at the last download.
    pub fn commit_of(&self, revision: &str) -> Option<String> {
        if is_commit(revision) {
            return Some(revision.to_owned());
        }
        let text = fs::read_to_string(self.folder.join("refs").join(revision)).ok()?;
        is_commit(text.trim()).then(|| text.trim().to_owned())
    }

    pub fn set_commit(&self, revision: &str, commit: &str) -> Result<(), FileError> {
        if self.commit_of(revision).as_deref() == Some(commit) {
            return Ok(());
        }
        let path = self.folder.join("refs").join(revision);
        // Unlike a temporary file's, this file's permissions suit a cache that users share.
        let thread = std::thread::current().id();
        let draft = (self.locks).join(format!("{commit}-{}-{thread:?}", std::process::id()));
        create_parent(&path)?;
        create_parent(&draft)?;
        (fs::write(&draft, commit).and_then(|()| fs::rename(&draft, &path)))
            .map_err(FileError::writing(&path))
    }

    /// The names of a snapshot's files, as the hub writes them.
    pub fn files(&self, commit: &str) -> Vec<String> {
        let mut files = Vec::new();
        let mut folders = vec![(self.snapshot(commit), String::new())];
        while let Some((folder, prefix)) = folders.pop() {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
                if entry.path().is_file() {
                    files.push(name);
                } else if name.matches('/').count() < MAX_FOLDER_DEPTH {
                    folders.push((entry.path(), name + "/"));
                }
            }
        }
        files
    }

    /// Waits until no other process works on this blob. Dropping the result lets them.
    pub fn lock(&self, file: &RemoteFile) -> Result<File, FileError> {
        let path = self.locks.join(format!("{}.lock", file.etag));
        create_parent(&path)?;
        let lock = File::create(&path).map_err(FileError::writing(&path))?;
        let locked = lock.try_lock().or_else(|failure| match failure {
            TryLockError::WouldBlock => {
                tracing::info!("waiting for another download of {}", file.name);
                lock.lock()
            }
            TryLockError::Error(error) => Err(error),
        });
        if let Err(error) = locked {
            // Some network file systems have no locks; the checksum still guards the result.
            tracing::warn!("cannot lock {}: {error}", path.display());
        }
        Ok(lock)
    }

    /// Makes a finished blob appear in its snapshot.
    pub fn link(&self, file: &RemoteFile) -> Result<(), FileError> {
        let path = self.snapshot(&file.commit).join(&file.name);
        create_parent(&path)?;
        let up = "../".repeat(2 + file.name.matches('/').count());
        let blob = self.blob(file);
        let _ = fs::remove_file(&path);
        symlink(&format!("{up}blobs/{}", file.etag), &path)
            .or_else(|_| fs::hard_link(&blob, &path))
            .or_else(|_| fs::rename(&blob, &path))
            .map_err(FileError::writing(&path))
    }
}

#[cfg(unix)]
fn symlink(target: &str, link: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(target, link)
}

#[cfg(windows)]
fn symlink(target: &str, link: &Path) -> io::Result<()> {
    std::os::windows::fs::symlink_file(target.replace('/', "\\"), link)
}
