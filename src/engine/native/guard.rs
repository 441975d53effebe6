//! Calls into llama.cpp that survive a C++ exception or a failed assert.

use std::ffi::{CStr, c_char, c_void};

use parking_lot::RwLock;

/// What llama.cpp threw, or the assert that it failed.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct NativeError(pub String);

/// Read by every guarded call, and written once, when the process exits.
static RUNNING_CALLS: RwLock<()> = RwLock::new(());

unsafe extern "C" {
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
    ($($function:ident)::+ ($($argument:expr),* $(,)?)) => {
        $crate::engine::native::Guardable::call_guarded(
            $($function)::+ as unsafe extern "C" fn($(guarded!(@hole $argument)),*) -> _,
            ($($argument,)*),
        )
    };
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

/// Waits for the running calls and blocks all later ones for good.
pub fn close_for_exit(patience: std::time::Duration) {
    std::mem::forget(RUNNING_CALLS.try_write_for(patience));
}
