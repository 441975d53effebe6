//! What differs between operating systems.

use std::env;
use std::path::{Path, PathBuf};

#[cfg(unix)]
use unix as os;
#[cfg(windows)]
use windows as os;

pub use os::{create_private_folder, open_library, temp_folder};

/// A path from the environment; an empty value counts as none.
pub fn path_variable(name: &str) -> Option<PathBuf> {
    std::path::absolute(env::var_os(name)?).ok()
}

pub fn user_cache() -> Option<PathBuf> {
    if cfg!(windows) {
        path_variable("LOCALAPPDATA")
    } else if cfg!(target_os = "macos") {
        Some(env::home_dir()?.join("Library/Caches"))
    } else {
        path_variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")))
    }
}

/// The folder of this library's own file.
pub fn loader_folder() -> Option<&'static Path> {
    // Worked out once: the host may have named the file by a relative path, and move later.
    static FILE: std::sync::LazyLock<Option<PathBuf>> =
        std::sync::LazyLock::new(|| std::path::absolute(os::loader_file()?).ok());
    FILE.as_deref()?.parent()
}

#[cfg(unix)]
mod unix {
    use std::ffi::{CStr, OsStr};
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    use std::path::{Path, PathBuf};
    use std::{env, fs, io};

    use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

    pub fn loader_file() -> Option<PathBuf> {
        // SAFETY: all zeroes is a valid `Dl_info`, and its name lives as long as this library.
        unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            let found = libc::dladdr(loader_file as *const _, &mut info) != 0;
            (found && !info.dli_fname.is_null())
                .then(|| OsStr::from_bytes(CStr::from_ptr(info.dli_fname).to_bytes()).into())
        }
    }

    /// Binds every symbol now, so that a missing one is an error and not a later abort.
    ///
    /// # Safety
    /// The library's initializers run.
    pub unsafe fn open_library(path: &Path) -> Result<libloading::Library, libloading::Error> {
        // SAFETY: the caller vouches for what the library runs when it loads.
        unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map(Into::into)
    }

    fn user_id() -> u32 {
        // SAFETY: the call has no preconditions.
        unsafe { libc::geteuid() }
    }

    pub fn temp_folder(name: &str) -> PathBuf {
        env::temp_dir().join(format!("{name}-{}", user_id()))
    }

    /// Refuses a folder in which another user could swap a library between check and use.
    pub fn create_private_folder(path: &Path) -> io::Result<()> {
        match fs::DirBuilder::new().mode(0o700).create(path) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        let found = fs::symlink_metadata(path)?;
        if found.is_dir() && found.uid() == user_id() && found.mode() & 0o022 == 0 {
            Ok(())
        } else {
            Err(io::Error::other("other users can write to it"))
        }
    }
}

#[cfg(windows)]
mod windows {
    use std::ffi::{OsString, c_void};
    use std::os::windows::ffi::OsStringExt;
    use std::path::{Path, PathBuf};
    use std::{env, fs, io};

    use libloading::os::windows::{LOAD_WITH_ALTERED_SEARCH_PATH, Library};

    const FROM_ADDRESS_KEEPING_REFCOUNT: u32 = 0x4 | 0x2;
    const LONGEST_PATH: u32 = 32_768;

    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GetModuleHandleExW(flags: u32, address: *const c_void, module: *mut *mut c_void) -> i32;
        fn GetModuleFileNameW(module: *mut c_void, name: *mut u16, size: u32) -> u32;
    }

    pub fn loader_file() -> Option<PathBuf> {
        let mut module = std::ptr::null_mut();
        let mut name = vec![0; LONGEST_PATH as usize];
        // SAFETY: both pointers are valid, and the buffer has the size that is stated.
        let length = unsafe {
            let address = loader_file as *const c_void;
            if GetModuleHandleExW(FROM_ADDRESS_KEEPING_REFCOUNT, address, &mut module) == 0 {
                return None;
            }
            GetModuleFileNameW(module, name.as_mut_ptr(), LONGEST_PATH)
        };
        (length > 0).then(|| OsString::from_wide(&name[..length as usize]).into())
    }

    /// Looks for the library's dependencies in its own folder.
    ///
    /// # Safety
    /// The library's initializers run.
    pub unsafe fn open_library(path: &Path) -> Result<libloading::Library, libloading::Error> {
        // SAFETY: the caller vouches for what the library runs when it loads.
        unsafe { Library::load_with_flags(path, LOAD_WITH_ALTERED_SEARCH_PATH) }.map(Into::into)
    }

    pub fn temp_folder(name: &str) -> PathBuf {
        env::temp_dir().join(name)
    }

    /// Each user has a temporary folder of their own.
    pub fn create_private_folder(path: &Path) -> io::Result<()> {
        fs::create_dir_all(path)
    }
}
