//! C functions for the release loader and the command line.

use std::cell::RefCell;
use std::ffi::{CString, c_char};

use engine::catch_panic;
use llama::{BackendHook, describe_machine, set_backend_hook};

/// `hook` is asked, at most once and only when a GPU is wanted, for one more folder of back ends.
#[unsafe(no_mangle)]
extern "C" fn llama_cpp_plugin_set_backend_hook(hook: Option<BackendHook>) {
    if let Some(hook) = hook {
        set_backend_hook(hook);
    }
}

/// The CPU variant and the devices as JSON, valid until this thread's next call.
#[unsafe(no_mangle)]
extern "C" fn llama_cpp_plugin_devices() -> *const c_char {
    thread_local!(static LAST: RefCell<CString> = RefCell::default());
    let description = catch_panic(|| {
        super::logging::start();
        describe_machine()
    })
    .unwrap_or_else(|cause| serde_json::json!({"devices": [], "notes": [cause]}));
    LAST.set(CString::new(description.to_string()).unwrap_or_default());
    LAST.with_borrow(|text| text.as_ptr())
}
