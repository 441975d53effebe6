//! The reports that the plugin gives through C functions of its own, beside the host's ABI.

use std::ffi::{CStr, CString, c_char};
use std::mem::ManuallyDrop;
use std::path::Path;

use serde_json::Value;

use crate::error::{CliError, Result};

pub fn devices(plugin: &Path) -> Result<Value> {
    type Devices = unsafe extern "C" fn() -> *const c_char;
    // SAFETY: the plugin's function has this signature.
    let report = unsafe {
        ask(plugin, c"llama_cpp_plugin_devices", |devices: Devices| {
            devices()
        })
    }?;
    report
        .filter(Value::is_object)
        .ok_or_else(|| CliError::file(plugin, "it gave no report on its devices"))
}

/// One for each of `nodes`.
pub fn plans(plugin: &Path, nodes: &Value) -> Result<Vec<Value>> {
    type Plan = unsafe extern "C" fn(*const c_char) -> *const c_char;
    let nodes = CString::new(nodes.to_string()).unwrap_or_default();
    // SAFETY: the plugin's function has this signature, and the string outlives the call.
    let report = unsafe {
        ask(plugin, c"llama_cpp_plugin_plan", |plan: Plan| {
            plan(nodes.as_ptr())
        })
    }?;
    match report.unwrap_or_default() {
        Value::Array(plans) => Ok(plans),
        other => Err(CliError::file(
            plugin,
            other["error"].as_str().unwrap_or("it gave no plan"),
        )),
    }
}

/// # Safety
/// `F` must be the function's type, and `call` must give null or a C string.
unsafe fn ask<F: Copy>(
    plugin: &Path,
    name: &CStr,
    call: impl FnOnce(F) -> *const c_char,
) -> Result<Option<Value>> {
    let foreign = |cause| {
        CliError::file(
            plugin,
            format!("it is not the llama-cpp plugin, or an older one: {cause}"),
        )
    };
    // SAFETY: the file is open already, and stays so. The text is valid until this thread's next call.
    let text = unsafe {
        let library = ManuallyDrop::new(libloading::Library::new(plugin).map_err(foreign)?);
        let text = call(
            *library
                .get::<F>(name.to_bytes_with_nul())
                .map_err(foreign)?,
        );
        (!text.is_null()).then(|| CStr::from_ptr(text))
    };
    Ok(text.and_then(|text| serde_json::from_slice(text.to_bytes()).ok()))
}
