//! Files whose checksums were fixed at build time: checking them and unpacking them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use serde::Deserialize;

use crate::error::LoadError;

#[derive(Debug, PartialEq, Deserialize)]
pub struct Checksum {
    pub size: u64,
    pub sha256: String,
}

impl Checksum {
    /// Copies `source` to `target`, and returns the checksum of what passed.
    pub fn of_copy(source: impl Read, target: impl Write) -> io::Result<Self> {
        let (size, sha256) = files::copy_with_sha256(source, target)?;
        Ok(Self { size, sha256 })
    }

    fn check(&self, path: &Path) -> Result<(), LoadError> {
        let file = File::open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => LoadError::Missing(path.to_owned()),
            _ => error.into(),
        })?;
        if file.metadata()?.len() == self.size && Self::of_copy(file, io::sink())? == *self {
            Ok(())
        } else {
            Err(LoadError::Damaged(path.to_owned()))
        }
    }
}

#[derive(Deserialize)]
pub struct FileSet {
    /// A hash of all the files, which names their folder in the cache.
    pub id: String,
    /// The folder inside the archive that holds them.
    pub archive_folder: String,
    pub files: BTreeMap<String, Checksum>,
}

impl FileSet {
    /// Mapping a library that is cut short kills the process, so this comes before every use.
    pub fn check(&self, folder: &Path) -> Result<(), LoadError> {
        (self.files.iter()).try_for_each(|(name, checksum)| checksum.check(&folder.join(name)))
    }

    /// Whether someone has extracted at least a part of the set here.
    pub fn has_any_in(&self, folder: &Path) -> bool {
        self.files.keys().any(|name| folder.join(name).exists())
    }

    /// Writes the files that `folder` lacks or holds wrongly, from a tar.
    ///
    /// Each appears whole, by a rename, so a process that has the old file mapped is unharmed.
    pub fn unpack(&self, archive: impl Read, folder: &Path) -> Result<(), LoadError> {
        for entry in tar::Archive::new(archive).entries()? {
            let entry = entry?;
            let Some((name, checksum)) = self.find(&entry.path()?) else {
                continue;
            };
            let path = folder.join(name);
            if checksum.check(&path).is_ok() {
                continue;
            }
            let mut part = part_file(folder)?;
            if Checksum::of_copy(entry, &mut part)? != *checksum {
                return Err(LoadError::Damaged(path));
            }
            part.persist(path).map_err(io::Error::from)?;
        }
        self.check(folder)
    }

    /// Removes what a killed process left, and any stray back end that ggml would load.
    pub fn remove_others(&self, folder: &Path) -> io::Result<()> {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let ours = (entry.file_name().to_str()).is_some_and(|n| self.files.contains_key(n));
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else if !ours {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    fn find(&self, archive_path: &Path) -> Option<(&String, &Checksum)> {
        let name = archive_path.strip_prefix(&self.archive_folder).ok()?;
        self.files.get_key_value(name.to_str()?)
    }
}

fn part_file(folder: &Path) -> io::Result<tempfile::NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    // A cache that root fills while an image is built must serve the user who runs it.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o755));
    builder.suffix(".part").tempfile_in(folder)
}
