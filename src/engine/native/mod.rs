//! Thin owners of llama.cpp's objects. Every call that can throw or assert is guarded.

mod backends;
mod batch;
mod context;
mod guard;
mod health;
mod huge_pages;
mod log;
mod memory;
mod model;
mod pieces;
mod placement;
mod vocab;

pub use backends::{BackendHook, Device, cpu_variant, describe_machine, set_backend_hook};
pub use batch::Batch;
pub use context::{Context, ContextShape, Decoded, StatePart};
pub(crate) use guard::guarded;
pub use guard::{Guardable, NativeError, is_exiting, stop_calls_at_exit};
pub use health::{Health, with_alarm};
pub use huge_pages::WeightBuffers;
pub use llama_cpp_sys_4 as sys;
pub use log::with_logged_cause;
pub use memory::available_memory;
pub use model::{MemoryKind, Model, ModelRequest};
pub use vocab::Vocab;

pub type Token = sys::llama_token;

/// # Safety
/// `text` must be null or a C string.
pub unsafe fn owned_text(text: *const std::ffi::c_char) -> Option<String> {
    let text = (!text.is_null()).then(|| unsafe { std::ffi::CStr::from_ptr(text) })?;
    Some(text.to_string_lossy().into_owned())
}

pub fn c_path(path: &std::path::Path) -> Result<std::ffi::CString, NativeError> {
    std::ffi::CString::new(path.as_os_str().as_encoded_bytes())
        .map_err(|_| NativeError(format!("the path {path:?} holds a NUL byte")))
}

#[cfg(test)]
mod tests {
    use super::sys;

    /// Fails when a new llama.cpp adds a tensor type, which then needs a row in that table.
    #[test]
    fn gguf_files_are_checked_with_ggmls_own_block_sizes() {
        for id in 0..256 {
            // SAFETY: the id is in range of ggml's table of types.
            let layout = (id < sys::GGML_TYPE_COUNT).then(|| unsafe {
                (
                    sys::ggml_blck_size(id) as u64,
                    sys::ggml_type_size(id) as u64,
                )
            });
            let layout = layout.filter(|&(values, _)| values > 0);
            assert_eq!(files::block_layout(id as _), layout, "type {id}");
        }
    }
}
