//! Calls into llama.cpp that survive a C++ exception or a failed assert.

use std::ffi::{CStr, c_char, c_void};
use std::io::Write;
use std::sync::Once;

use engine::NativeError;

use super::owned_text;
use crate::cpu::threads;
use crate::os::exit::{RUNNING_CALLS, finish_if_exiting, is_exiting};

unsafe extern "C" {
    fn llama_plugin_intercept_aborts(handler: unsafe extern "C" fn(*const c_char));
    fn llama_plugin_guard(
        call: unsafe extern "C-unwind" fn(*mut c_void),
        data: *mut c_void,
        error: *mut c_char,
        capacity: usize,
    );
}

/// `guarded!(function(arguments))` calls an `extern "C"` function of llama.cpp or of our shims,
/// and gives `Result<_, NativeError>`. It is as unsafe as the plain call.
macro_rules! guarded {
    (@hole $argument:expr) => { _ };
    ($($function:ident)::+ ($($argument:expr),* $(,)?)) => {{
        let function: unsafe extern "C" fn($(guarded!(@hole $argument)),*) -> _ = $($function)::+;
        $crate::ffi::Guardable::call_guarded(function, ($($argument,)*))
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
                // SAFETY: the caller vouches for the arguments.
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
    INTERCEPT.call_once(|| unsafe { llama_plugin_intercept_aborts(on_stray_abort) });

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

/// Gets an assert that failed on a thread that ggml owns. Nothing can catch an exception there, and
/// returning would abort the host. So the thread is parked for good, along with the engine that
/// waits for it, and the engine's users are told why.
unsafe extern "C" fn on_stray_abort(message: *const c_char) {
    // SAFETY: ggml passes a C string.
    let message = unsafe { owned_text(message) }.unwrap_or_default();
    if is_exiting() {
        // The log's thread-local state may be gone.
        let _ = writeln!(std::io::stderr(), "llama-cpp, at exit: {message}");
        finish_if_exiting();
    }
    tracing::error!("{message}");
    if let Some(health) = threads::holder() {
        health.lose(message);
    }
    threads::release_if_lost();
    loop {
        std::thread::park();
    }
}
