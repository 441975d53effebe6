//! Keeps the process's exit from destroying llama.cpp under a running call.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::RwLock;

const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// Read by every guarded call, and written once, when the process exits.
pub static RUNNING_CALLS: RwLock<()> = RwLock::new(());

static EXITING: AtomicBool = AtomicBool::new(false);

/// Long native calls poll this, so that they do not hold up the exit.
pub fn is_exiting() -> bool {
    EXITING.load(Ordering::Relaxed)
}

/// The progress callback of a load.
pub unsafe extern "C" fn keep_loading(_progress: f32, _: *mut c_void) -> bool {
    !is_exiting()
}

/// Makes `exit` wait for running native calls, and block later ones, before it destroys
/// llama.cpp's statics. Handlers run newest first, so call this again after work that may have
/// made new statics.
pub fn stop_calls_at_exit() {
    extern "C" fn stop_calls() {
        if !EXITING.swap(true, Ordering::Relaxed) {
            std::mem::forget(RUNNING_CALLS.try_write_for(EXIT_TIMEOUT));
        }
    }
    // SAFETY: the host never unloads the plugin, so the handler stays mapped.
    unsafe { libc::atexit(stop_calls) };
}
