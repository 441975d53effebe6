//! Text and paths across the C boundary.

use std::ffi::{CStr, CString, c_char};
use std::path::Path;

use engine::NativeError;

/// # Safety
/// `text` must be null or a C string.
pub unsafe fn owned_text(text: *const c_char) -> Option<String> {
    // SAFETY: the caller vouches for the text.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })?;
    Some(text.to_string_lossy().into_owned())
}

pub fn c_path(path: &Path) -> Result<CString, NativeError> {
    CString::new(path.as_os_str().as_encoded_bytes())
        .map_err(|_| NativeError(format!("the path {path:?} holds a NUL byte")))
}
