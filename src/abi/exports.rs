//! C functions for the release loader and the command line.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};

use engine::catch_panic;
use llama::{BackendHook, describe_machine, set_backend_hook};
use serde_json::{Value, json};

use crate::nodes::forecast::plan_nodes;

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
    report(
        describe_machine,
        |cause| json!({"devices": [], "notes": [cause]}),
    )
}

/// The memory plan of each node in a JSON list, or `{"error"}`. It is valid as long as the above.
///
/// # Safety
/// `nodes` must be a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn llama_cpp_plugin_plan(nodes: *const c_char) -> *const c_char {
    let failure = |cause: String| json!({"error": cause});
    // SAFETY: the caller vouches for the string.
    let nodes = serde_json::from_slice::<Vec<Value>>(unsafe { CStr::from_ptr(nodes) }.to_bytes());
    report(
        || {
            nodes.map_or_else(
                |error| failure(error.to_string()),
                |nodes| plan_nodes(&nodes),
            )
        },
        failure,
    )
}

fn report(make: impl FnOnce() -> Value, on_panic: impl FnOnce(String) -> Value) -> *const c_char {
    thread_local!(static LAST: RefCell<CString> = RefCell::default());
    let report = catch_panic(|| {
        super::logging::start();
        make()
    });
    LAST.set(CString::new(report.unwrap_or_else(on_panic).to_string()).unwrap_or_default());
    LAST.with_borrow(|text| text.as_ptr())
}
