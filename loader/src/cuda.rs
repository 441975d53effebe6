//! Finds the CUDA back end when a node first wants a GPU: beside this file, cached, or downloaded.

use std::ffi::{CString, c_char, c_int};
use std::fs::{self, File};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::error::LoadError;
use crate::payload::{self, Cuda};
use crate::{cache, download, log, system};

const DRIVER: &str = "libcuda.so.1";
const BACKEND: &str = "libggml-cuda.so";

/// The back end's folder, or why there is none. Unset in a release without CUDA.
static OUTCOME: OnceLock<Result<CString, String>> = OnceLock::new();

/// The plugin's back-end hook.
pub extern "C" fn backend_folder() -> *const c_char {
    let Some(cuda) = payload::index().and_then(|index| index.cuda.as_ref()) else {
        return std::ptr::null();
    };
    let outcome = OUTCOME.get_or_init(|| {
        std::panic::catch_unwind(|| find(cuda).map_err(|error| error.to_string()))
            .unwrap_or_else(|_| Err("the loader panicked".to_owned()))
            .and_then(|folder| {
                CString::new(folder.into_os_string().into_encoded_bytes())
                    .map_err(|error| error.to_string())
            })
            .map_err(|cause| format!("CUDA is not used: {cause}"))
            .inspect_err(|message| log::warn(message))
    });
    (outcome.as_ref()).map_or(std::ptr::null(), |folder| folder.as_ptr())
}

/// What became of CUDA, for the device report.
pub fn note() -> Option<String> {
    match OUTCOME.get() {
        Some(Ok(folder)) => Some(format!(
            "the CUDA libraries are in {}",
            folder.to_string_lossy()
        )),
        Some(Err(cause)) => Some(cause.clone()),
        None => cfg!(target_os = "linux").then(|| "this release has no CUDA back end".to_owned()),
    }
}

fn find(cuda: &Cuda) -> Result<PathBuf, LoadError> {
    check_driver(cuda.driver_version)?;

    let set = &cuda.libraries;
    let loader_folder = system::loader_folder().unwrap_or(Path::new("."));
    let beside = loader_folder.join(&set.archive_folder);
    let folder = if set.has_any_in(&beside)
        && (set.check(&beside).inspect_err(|error| log::warn(error))).is_ok()
    {
        beside
    } else {
        let fetch = |folder: &Path| {
            let url = download::release_url(&cuda.archive_path);
            if download::is_off() {
                let folder = loader_folder.to_owned();
                return Err(LoadError::DownloadOff { url, folder });
            }
            // Beside the folder, which is cleared of strange files, so that it can be resumed.
            let archive = folder.with_extension("download");
            download::fetch(&url, &cuda.archive, &archive)?;
            let unpacked = set.unpack(flate2::read::GzDecoder::new(File::open(&archive)?), folder);
            let _ = fs::remove_file(&archive);
            unpacked
        };
        // Opening comes after: a library that fails to open must not be downloaded again.
        cache::with_folder(set, fetch, |folder| Ok(folder.to_owned()))?
    };

    // SAFETY: the file has the checksum of the back end that was built with this loader.
    let backend = unsafe { system::open_library(&folder.join(BACKEND)) };
    std::mem::forget(backend.map_err(|error| LoadError::Open(error.to_string()))?);
    Ok(folder)
}

/// Spares a machine that cannot run the libraries their download.
fn check_driver(needed: c_int) -> Result<(), LoadError> {
    // SAFETY: NVIDIA's driver library is meant to be opened by this name, and stays loaded.
    let driver = unsafe { system::open_library(Path::new(DRIVER)) }
        .map(ManuallyDrop::new)
        .map_err(|error| LoadError::NoDriver(error.to_string()))?;

    let mut found = needed;
    // SAFETY: this is the function's signature in `cuda.h`, and it needs no `cuInit`.
    unsafe {
        type GetVersion = unsafe extern "C" fn(*mut c_int) -> c_int;
        if let Ok(get_version) = driver.get::<GetVersion>(b"cuDriverGetVersion\0") {
            get_version(&mut found);
        }
    }
    if found < needed {
        let spelt = |version: c_int| format!("{}.{}", version / 1000, version % 1000 / 10);
        let (found, needed) = (spelt(found), spelt(needed));
        return Err(LoadError::OldDriver { found, needed });
    }
    Ok(())
}
