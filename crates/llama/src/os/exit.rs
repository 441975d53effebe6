//! Keeps the process's exit from destroying llama.cpp under a running call.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::RwLock;

const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// Read by every guarded call, and written once, when the process exits.
pub static RUNNING_CALLS: RwLock<()> = RwLock::new(());

static EXITING: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Set on the thread that is running the exit handlers.
    static EXIT_STATUS: Cell<Option<c_int>> = const { Cell::new(None) };
}

/// Long native calls poll this, so that they do not hold up the exit.
pub fn is_exiting() -> bool {
    EXITING.load(Ordering::Relaxed)
}

/// Makes `exit` wait for running native calls, and block later ones, before it destroys
/// llama.cpp's statics. Handlers run newest first, so call this again after work that may have
/// made new statics.
pub fn stop_calls_at_exit() {
    at_exit();
}

fn stop_calls(status: c_int) {
    if !EXITING.swap(true, Ordering::Relaxed) {
        EXIT_STATUS.set(Some(status));
        // Windows has ended the other threads by now, whatever they held.
        if !cfg!(windows) {
            std::mem::forget(RUNNING_CALLS.try_write_for(EXIT_TIMEOUT));
        }
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn at_exit() {
    use std::ffi::c_void;

    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), data: *mut c_void) -> c_int;
    }
    extern "C" fn handler(status: c_int, _: *mut c_void) {
        stop_calls(status);
    }
    // SAFETY: the host never unloads the plugin, so the handler stays mapped.
    unsafe { on_exit(handler, std::ptr::null_mut()) };
}

/// Only glibc tells a handler the status.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn at_exit() {
    extern "C" fn handler() {
        stop_calls(libc::EXIT_FAILURE);
    }
    // SAFETY: the host never unloads the plugin, so the handler stays mapped.
    unsafe { libc::atexit(handler) };
}

/// Ends the process at once if this thread is in the middle of ending it. For an assert in a
/// static destructor, where to wait would hang the host.
pub fn finish_if_exiting() {
    if let Some(status) = EXIT_STATUS.get() {
        // Streams are not flushed: a thread that reads one would hold its lock for good.
        // SAFETY: the call has no preconditions.
        unsafe { libc::_exit(status) }
    }
}
