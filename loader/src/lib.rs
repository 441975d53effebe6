//! The single-file release of the plugin.
//!
//! A host downloads one file, and the plugin is about twenty. This library carries them all,
//! unpacks them into a cache, checks them, opens the real plugin and hands out its factories.

mod cache;
mod cuda;
mod download;
mod error;
mod file_set;
mod log;
mod payload;
mod plugin;
mod system;
mod unavailable;

use std::cell::RefCell;
use std::ffi::{CString, c_char};

use abi_stable::prefix_type::PrefixTypeTrait;
use abi_stable::std_types::RVec;
use remotemedia_plugin_sdk::{FfiNodeFactoryBox, NodePlugin, NodePluginRef};
use serde_json::json;

#[abi_stable::export_root_module]
fn root_module() -> NodePluginRef {
    NodePlugin { list_factories }.leak_into_prefix()
}

extern "C" fn list_factories() -> RVec<FfiNodeFactoryBox> {
    match plugin::get() {
        Ok(plugin) => plugin.factories(),
        Err(cause) => unavailable::factories(cause),
    }
}

/// The plugin's report on its devices as JSON, with the loader's own notes added.
/// The text is valid until this thread's next call.
#[unsafe(no_mangle)]
pub extern "C" fn llama_cpp_plugin_devices() -> *const c_char {
    let report = match plugin::get() {
        Ok(plugin) => {
            let mut report = plugin.devices();
            if let Some(notes) = report.get_mut("notes").and_then(|n| n.as_array_mut()) {
                notes.extend(cuda::note().map(Into::into));
                notes.push(format!("the libraries are in {}", plugin.folder().display()).into());
            }
            report
        }
        Err(cause) => json!({"devices": [], "notes": [cause]}),
    };
    keep(&report)
}

/// The plugin's memory plans for a JSON list of nodes. The text is valid as long as the above.
///
/// # Safety
/// `nodes` must be a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn llama_cpp_plugin_plan(nodes: *const c_char) -> *const c_char {
    match plugin::get() {
        // SAFETY: the caller vouches for the string.
        Ok(plugin) => unsafe { (plugin.plan)(nodes) },
        Err(cause) => keep(&json!({"error": cause})),
    }
}

fn keep(report: &serde_json::Value) -> *const c_char {
    thread_local!(static REPORT: RefCell<CString> = RefCell::default());
    REPORT.with_borrow_mut(|text| {
        *text = CString::new(report.to_string()).unwrap_or_default();
        text.as_ptr()
    })
}
