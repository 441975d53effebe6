//! ggml's registry of back ends, and what llama.cpp sets up once for a process.

use std::ffi::{c_char, c_void};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::sync::{Once, OnceLock};

use engine::NativeError;

use super::{c_path, guarded, log, owned_text, sys};
use crate::config::NumaStrategy;

/// Gives one more folder of back ends, or null. The release loader fetches CUDA in it.
pub type BackendHook = unsafe extern "C" fn() -> *const c_char;

static HOOK: OnceLock<BackendHook> = OnceLock::new();

pub fn set_backend_hook(hook: BackendHook) {
    let _ = HOOK.set(hook);
}

pub fn folder_from_hook() -> Option<PathBuf> {
    // SAFETY: the hook gives null or a C string.
    unsafe { owned_text(HOOK.get()?()) }.map(Into::into)
}

/// One function of each library that the plugin links.
pub fn linked_functions() -> [*const c_void; 3] {
    [
        sys::ggml_init as _,
        sys::ggml_backend_load as _,
        sys::llama_backend_init as _,
    ]
}

pub fn capture_log() {
    // SAFETY: the callback is a plain function, and takes no data.
    unsafe {
        sys::llama_log_set(Some(log::receive), null_mut());
        sys::mtmd_helper_log_set(Some(log::receive), null_mut());
    }
}

/// ggml logs why a library gives no device.
pub fn load(library: &Path) -> Result<(), NativeError> {
    let library = c_path(library)?;
    // SAFETY: the path outlives the call.
    unsafe { guarded!(sys::ggml_backend_load(library.as_ptr())) }.map(drop)
}

/// The best variant of each back end in the folder.
pub fn load_all(folder: &Path) -> Result<(), NativeError> {
    let folder = c_path(folder)?;
    // SAFETY: the path outlives the call.
    unsafe { guarded!(sys::ggml_backend_load_all_from_path(folder.as_ptr())) }
}

pub fn start() -> Result<(), NativeError> {
    // SAFETY: the call has no preconditions.
    unsafe { guarded!(sys::llama_backend_init()) }
}

/// The first strategy that is not `Disabled` holds for the process.
pub fn use_numa(strategy: NumaStrategy) {
    static NUMA: Once = Once::new();
    let strategy = match strategy {
        NumaStrategy::Disabled => return,
        NumaStrategy::Distribute => sys::GGML_NUMA_STRATEGY_DISTRIBUTE,
        NumaStrategy::Isolate => sys::GGML_NUMA_STRATEGY_ISOLATE,
        NumaStrategy::Numactl => sys::GGML_NUMA_STRATEGY_NUMACTL,
    };
    // SAFETY: it runs once.
    NUMA.call_once(|| drop(unsafe { guarded!(sys::llama_numa_init(strategy)) }));
}
