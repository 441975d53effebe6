//! Remembers slow answers, because every new conversation asks the same questions.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;

use super::disk::regular_file;
use super::error::FileError;
use super::gguf::shard_paths;

pub struct Memo<Key, Value>(Mutex<BTreeMap<Key, Arc<Mutex<Option<Value>>>>>);

impl<Key: Ord, Value: Clone> Memo<Key, Value> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Callers with the same key wait for one computation. Errors are not remembered.
    pub fn get(
        &self,
        key: Key,
        still_valid: impl FnOnce(&Value) -> bool,
        compute: impl FnOnce() -> Result<Value, FileError>,
    ) -> Result<Value, FileError> {
        let slot = Arc::clone(self.0.lock().entry(key).or_default());
        let mut slot = slot.lock();
        let value = slot.take().filter(still_valid).map_or_else(compute, Ok)?;
        Ok(slot.insert(value).clone())
    }
}

/// Changes whenever a file is written or replaced.
#[derive(Debug, Clone, PartialEq)]
struct Stamp {
    size: u64,
    modified: Option<SystemTime>,
    /// Device, inode and change time, which a copy that keeps dates cannot imitate.
    #[cfg(unix)]
    inode: (u64, u64, i64, i64),
}

impl Stamp {
    fn of(path: &Path) -> Result<Self, FileError> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;

        let file = regular_file(path)?;
        Ok(Self {
            size: file.len(),
            modified: file.modified().ok(),
            #[cfg(unix)]
            inode: (file.dev(), file.ino(), file.ctime(), file.ctime_nsec()),
        })
    }
}

/// A text that changes whenever the file, or another shard of its model, is written or replaced.
pub fn file_version(path: &Path) -> String {
    let stamps = shard_paths(path)
        .into_iter()
        .map(|shard| Stamp::of(&shard).ok());
    format!("{:?}", stamps.collect::<Vec<_>>())
}

/// An answer about a file, which holds until the file changes.
pub struct FileMemo<Value>(Memo<PathBuf, (Stamp, Value)>);

impl<Value: Clone> FileMemo<Value> {
    pub const fn new() -> Self {
        Self(Memo::new())
    }

    pub fn get(
        &self,
        path: &Path,
        compute: impl FnOnce() -> Result<Value, FileError>,
    ) -> Result<Value, FileError> {
        let stamp = Stamp::of(path)?;
        let (_, value) = self.0.get(
            path.to_owned(),
            |(known, _)| *known == stamp,
            || Ok((stamp.clone(), compute()?)),
        )?;
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn an_answer_lasts_until_the_file_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let (path, other) = (folder.path().join("a"), folder.path().join("b"));
        fs::write(&path, "one").unwrap();
        fs::write(&other, "two").unwrap();
        let memo = FileMemo::new();
        assert_eq!(memo.get(&path, || Ok(1)).unwrap(), 1);
        assert_eq!(memo.get(&path, || Ok(2)).unwrap(), 1);
        fs::rename(&other, &path).unwrap();
        assert_eq!(memo.get(&path, || Ok(3)).unwrap(), 3);
    }
}
