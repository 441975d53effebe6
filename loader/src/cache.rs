//! The content-addressed cache: one folder for each set of files, shared by all processes.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::error::LoadError;
use crate::file_set::FileSet;
use crate::{log, system};

const CACHE_VARIABLE: &str = "LLAMA_CPP_CACHE_DIR";

enum Root {
    Own(PathBuf),
    /// In a folder that every user can write to.
    Shared(PathBuf),
}

/// The places for the cache, best first.
fn roots() -> impl Iterator<Item = Root> {
    [
        system::path_variable(CACHE_VARIABLE).map(Root::Own),
        system::user_cache().map(|cache| Root::Own(cache.join("remotemedia").join("llama-cpp"))),
        system::loader_folder().map(|folder| Root::Own(folder.join("llama-cpp-cache"))),
        Some(Root::Shared(system::temp_folder("remotemedia-llama-cpp"))),
    ]
    .into_iter()
    .flatten()
}

/// Finds or makes a folder that holds `set` intact, and gives it to `open`.
///
/// `fill` writes the files. A root that cannot be written to, or from which `open` fails (a
/// `noexec` mount), gives way to the next.
pub fn with_folder<T>(
    set: &FileSet,
    fill: impl Fn(&Path) -> Result<(), LoadError>,
    open: impl Fn(&Path) -> Result<T, LoadError>,
) -> Result<T, LoadError> {
    let mut failures = Vec::new();
    for root in roots() {
        let (Root::Own(path) | Root::Shared(path)) = &root;
        match prepare(&root, set, &fill).and_then(|folder| open(&folder)) {
            Err(error) if error.is_about_the_folder() => {
                failures.push(format!("{}: {error}", path.display()));
            }
            result => {
                for failure in failures {
                    log::warn(format_args!("cannot use the cache in {failure}"));
                }
                return result;
            }
        }
    }
    Err(LoadError::NoFolder(failures.join("; ")))
}

fn prepare(
    root: &Root,
    set: &FileSet,
    fill: impl Fn(&Path) -> Result<(), LoadError>,
) -> Result<PathBuf, LoadError> {
    let folder = match root {
        Root::Own(path) => path.join(&set.id),
        Root::Shared(path) => {
            system::create_private_folder(path)?;
            path.join(&set.id)
        }
    };
    // An intact folder needs no lock, so it may be read-only.
    if is_clean(set, &folder) {
        return Ok(folder);
    }

    fs::create_dir_all(&folder)?;
    let lock = lock(&folder.with_extension("lock"))?;
    if lock.is_some() {
        set.remove_others(&folder)?;
    }
    match set.check(&folder) {
        // Another process did the work while this one waited.
        Ok(()) => return Ok(folder),
        Err(damage @ LoadError::Damaged(_)) => log::warn(format_args!("{damage}; replacing it")),
        Err(_) => {}
    }
    fill(&folder)?;
    Ok(folder)
}

fn is_clean(set: &FileSet, folder: &Path) -> bool {
    fs::read_dir(folder).is_ok_and(|entries| entries.count() == set.files.len())
        && set.check(folder).is_ok()
}

/// The system frees the lock when its holder dies. On a file system with no locks the work may
/// be done twice, which is still safe.
fn lock(path: &Path) -> io::Result<Option<File>> {
    let file = File::options()
        .create(true)
        .truncate(false)
        .write(true)
        .open(path)?;
    loop {
        match file.lock() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return Ok(result.is_ok().then_some(file)),
        }
    }
}
