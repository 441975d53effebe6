//! Calls into llama.cpp that survive a C++ exception or a failed assert.

use std::ffi::{CStr, c_char, c_void};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use grammar::NativeError;
use parking_lot::RwLock;

use super::health;

const EXIT_PATIENCE: Duration = Duration::from_secs(5);

/// Read by every guarded call, and written once, when the process exits.
static RUNNING_CALLS: RwLock<()> = RwLock::new(());

static EXITING: AtomicBool = AtomicBool::new(false);

unsafe extern "C" {
    fn llama_plugin_intercept_aborts(handler: unsafe extern "C" fn(*const c_char));
    fn llama_plugin_guard(
        call: unsafe extern "C-unwind" fn(*mut c_void),
        data: *mut c_void,
        error: *mut c_char,
        capacity: usize,
    ) -> bool;
}

/// `guarded!(function(arguments))` calls an `extern "C"` function of llama.cpp or of our shims,
/// and gives `Result<_, NativeError>`. It is as unsafe as the plain call.
macro_rules! guarded {
    (@hole $argument:expr) => { _ };
    ($($function:ident)::+ ($($argument:expr),* $(,)?)) => {{
        let function: unsafe extern "C" fn($(guarded!(@hole $argument)),*) -> _ = $($function)::+;
        $crate::engine::native::Guardable::call_guarded(function, ($($argument,)*))
    }};
}
pub(crate) use guarded;

pub trait Guardable<Arguments> {
    type Output;

    /// # Safety
    /// The arguments must be valid for the function.
    unsafe fn call_guarded(self, arguments: Arguments) -> Result<Self::Output, NativeError>;
}

macro_rules! guardable_up_to {
    () => { guardable_up_to!(@one); };
    (@one $($name:ident: $kind:ident)*) => {
        impl<$($kind,)* Output> Guardable<($($kind,)*)>
            for unsafe extern "C" fn($($kind),*) -> Output
        {
            type Output = Output;

            unsafe fn call_guarded(
                self,
                ($($name,)*): ($($kind,)*),
            ) -> Result<Output, NativeError> {
                // The bindings promise that nothing unwinds. Hiding the pointer's origin keeps
                // the optimizer from acting on that promise.
                let hidden = std::hint::black_box(self);
                // SAFETY: the two ABIs differ only in whether unwinding is allowed.
                let function = unsafe {
                    std::mem::transmute::<Self, unsafe extern "C-unwind" fn($($kind),*) -> Output>(
                        hidden,
                    )
                };
                catch_native(|| unsafe { function($($name),*) })
            }
        }
    };
    ($first:ident: $first_kind:ident $($name:ident: $kind:ident)*) => {
        guardable_up_to!(@one $first: $first_kind $($name: $kind)*);
        guardable_up_to!($($name: $kind)*);
    };
}
guardable_up_to!(a: A b: B c: C d: D e: E f: F g: G h: H i: I j: J);

fn catch_native<T, F: FnOnce() -> T>(call: F) -> Result<T, NativeError> {
    unsafe extern "C-unwind" fn run<T, F: FnOnce() -> T>(data: *mut c_void) {
        // SAFETY: `data` is the pair below, which outlives this call.
        let (call, output) = unsafe { &mut *data.cast::<(Option<F>, Option<T>)>() };
        *output = call.take().map(|call| call());
    }

    static INTERCEPT: Once = Once::new();
    // SAFETY: the handler is a plain function.
    INTERCEPT.call_once(|| unsafe { llama_plugin_intercept_aborts(health::on_stray_abort) });

    let _running = RUNNING_CALLS.read_recursive();
    let mut pair = (Some(call), None);
    let mut error = [0u8; 512];
    // SAFETY: the guard writes at most `error.len()` bytes.
    unsafe {
        let data = (&raw mut pair).cast();
        llama_plugin_guard(run::<T, F>, data, error.as_mut_ptr().cast(), error.len());
    }
    pair.1.ok_or_else(|| {
        let message = CStr::from_bytes_until_nul(&error).unwrap_or_default();
        NativeError(message.to_string_lossy().into_owned())
    })
}

/// Long native calls poll this, so that they do not hold up the exit.
pub fn is_exiting() -> bool {
    EXITING.load(Ordering::Relaxed)
}

/// Makes `exit` wait for running native calls, and block later ones, before it destroys
/// llama.cpp's statics. Handlers run newest first, so call this again after work that may have
/// made new statics.
pub fn stop_calls_at_exit() {
    extern "C" fn stop_calls() {
        if !EXITING.swap(true, Ordering::Relaxed) {
            std::mem::forget(RUNNING_CALLS.try_write_for(EXIT_PATIENCE));
        }
    }
    // SAFETY: the host never unloads the plugin, so the handler stays mapped.
    unsafe { libc::atexit(stop_calls) };
}
