//! Opening and replacing files with care.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::path::{Path, PathBuf, is_separator};

use tempfile::NamedTempFile;

use super::error::FileError;

/// Replaces a leading `~` with the user's home folder.
pub fn expand_home(path: &str) -> PathBuf {
    let in_home = path
        .strip_prefix('~')
        .filter(|rest| rest.is_empty() || rest.starts_with(is_separator));
    match (in_home, std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest.trim_start_matches(is_separator)),
        _ => path.into(),
    }
}

/// Refuses folders, and also pipes and devices, on which a read may never return.
pub fn regular_file(path: &Path) -> Result<Metadata, FileError> {
    let metadata = fs::metadata(path).map_err(FileError::reading(path))?;
    if metadata.is_dir() {
        return Err(FileError::unusable(path, "is a folder, not a file"));
    }
    if !metadata.is_file() {
        return Err(FileError::unusable(path, "is not a regular file"));
    }
    Ok(metadata)
}

/// A regular file and its size.
pub fn open(path: &Path) -> Result<(File, u64), FileError> {
    regular_file(path)?;
    let file = File::open(path).map_err(FileError::reading(path))?;
    let size = file.metadata().map_err(FileError::reading(path))?.len();
    Ok((file, size))
}

pub fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>, FileError> {
    let (file, size) = open(path)?;
    if size > limit {
        let fault = format!("has {size} bytes; the limit for this kind of file is {limit}");
        return Err(FileError::unusable(path, fault));
    }
    let mut bytes = Vec::with_capacity(size as usize);
    (file.take(limit).read_to_end(&mut bytes)).map_err(FileError::reading(path))?;
    Ok(bytes)
}

/// Creates the folder that will hold `path`, and returns it.
pub fn create_parent(path: &Path) -> Result<&Path, FileError> {
    let parent = path.parent().filter(|parent| parent != &Path::new(""));
    let folder = parent.unwrap_or(Path::new("."));
    fs::create_dir_all(folder).map_err(FileError::writing(folder))?;
    Ok(folder)
}

/// Whatever happens, `path` holds either its old content or all of the new.
/// Only its owner may read the new file.
pub fn replace_atomically(
    path: &Path,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> Result<(), FileError> {
    let folder = create_parent(path)?;
    let replace = || {
        let mut draft = NamedTempFile::new_in(folder)?;
        write(draft.as_file_mut())?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        Ok(())
    };
    replace().map_err(FileError::writing(path))?;
    // Makes the new name last through a power cut, on systems that can sync a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn only_a_leading_tilde_folder_is_home() {
        let home = std::env::home_dir().unwrap();
        assert_eq!(expand_home("~/a/b.gguf"), home.join("a/b.gguf"));
        assert_eq!(expand_home("~//a"), home.join("a"));
        assert_eq!(expand_home("~"), home);
        assert_eq!(expand_home("~old.gguf"), Path::new("~old.gguf"));
        assert_eq!(expand_home("a/~/b"), Path::new("a/~/b"));
    }

    #[test]
    fn a_failed_write_leaves_the_old_file_and_no_litter() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        replace_atomically(&path, |file| file.write_all(b"old")).unwrap();
        let failure = replace_atomically(&path, |file| {
            file.write_all(b"half")?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(matches!(failure, Err(FileError::Write { .. })));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_file_past_the_limit_is_not_read() {
        let file = NamedTempFile::new().unwrap();
        file.as_file().set_len(11).unwrap();
        assert_eq!(read_limited(file.path(), 11).unwrap().len(), 11);
        let error = read_limited(file.path(), 10).unwrap_err().to_string();
        assert!(error.contains("has 11 bytes") && error.ends_with("is 10"));
    }
}
