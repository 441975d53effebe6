//! llama.cpp's log, which is the only place where it says why a call failed.

use std::cell::RefCell;
use std::ffi::{c_char, c_void};

use engine::NativeError;

use super::{owned_text, sys};

pub const NO_REASON: &str = "llama.cpp gave no reason";
const MAX_CAUSES: usize = 3;

thread_local! {
    static CAUSES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

pub(super) unsafe extern "C" fn receive(
    level: sys::ggml_log_level,
    text: *const c_char,
    _: *mut c_void,
) {
    // SAFETY: llama.cpp passes a C string.
    let text = unsafe { owned_text(text) }.unwrap_or_default();
    let line = text.trim();
    tracing::debug!("llama.cpp: {line}");
    if level == sys::GGML_LOG_LEVEL_ERROR {
        let without_function = line.split_once(": ").map_or(line, |(_, rest)| rest);
        let _ = CAUSES.try_with(|causes| {
            if let Some(causes) = causes.borrow_mut().as_mut()
                && causes.len() < MAX_CAUSES
            {
                causes.push(without_function.to_owned());
            }
        });
    }
}

/// Runs a call that gives `None` on failure, and takes the cause from the errors that it logged.
pub fn with_logged_cause<T>(
    call: impl FnOnce() -> Result<Option<T>, NativeError>,
) -> Result<T, NativeError> {
    CAUSES.set(Some(Vec::new()));
    let result = call();
    let causes = CAUSES.take().unwrap_or_default();
    result?.ok_or_else(|| {
        if causes.is_empty() {
            NativeError(NO_REASON.into())
        } else {
            NativeError(causes.join("; "))
        }
    })
}
