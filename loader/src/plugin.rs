//! Opens the real plugin, once per process.

use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use abi_stable::library::lib_header_from_path;
use abi_stable::std_types::RVec;
use remotemedia_plugin_sdk::{FfiNodeFactoryBox, NodePluginRef};
use serde_json::Value;

use crate::error::LoadError;
use crate::payload::{self, Index};
use crate::{cache, cuda, log, system};

type Devices = unsafe extern "C" fn() -> *const c_char;
pub type Plan = unsafe extern "C" fn(*const c_char) -> *const c_char;
type SetBackendHook = unsafe extern "C" fn(extern "C" fn() -> *const c_char);

pub struct Plugin {
    root: NodePluginRef,
    devices: Devices,
    pub plan: Plan,
    folder: PathBuf,
}

/// The plugin, or why it cannot be had.
pub fn get() -> Result<&'static Plugin, &'static str> {
    static PLUGIN: LazyLock<Result<Plugin, String>> = LazyLock::new(|| {
        std::panic::catch_unwind(|| load().map_err(|error| error.to_string()))
            .unwrap_or_else(|_| Err("the loader panicked".to_owned()))
            .map_err(|cause| format!("the llama-cpp plugin cannot start: {cause}"))
            .inspect_err(|message| log::error(message))
    });
    PLUGIN.as_ref().map_err(String::as_str)
}

fn load() -> Result<Plugin, LoadError> {
    let index = payload::index().ok_or(LoadError::NoPayload)?;
    let open = |folder: &Path| Plugin::open(index, folder);

    if let Some(beside) = system::loader_folder().filter(|folder| index.cpu.has_any_in(folder)) {
        match index.cpu.check(beside).and_then(|()| open(beside)) {
            Ok(plugin) => return Ok(plugin),
            Err(error) => log::warn(format_args!("{error}; using the built-in copy")),
        }
    }
    let unpack = |folder: &Path| {
        index
            .cpu
            .unpack(lzma_rust2::XzReader::new(payload::ARCHIVE, false), folder)
    };
    cache::with_folder(&index.cpu, unpack, open)
}

fn open_error(cause: impl Display) -> LoadError {
    LoadError::Open(cause.to_string().trim().to_owned())
}

impl Plugin {
    fn open(index: &Index, folder: &Path) -> Result<Self, LoadError> {
        let path = folder.join(&index.plugin);
        // SAFETY: the file has the checksum of the plugin that this loader was built with, which
        // exports these functions with these signatures. It is never unloaded.
        let (devices, plan) = unsafe {
            let library = ManuallyDrop::new(system::open_library(&path).map_err(open_error)?);
            let set_hook = library.get::<SetBackendHook>(b"llama_cpp_plugin_set_backend_hook\0");
            set_hook.map_err(open_error)?(cuda::backend_folder);
            (
                *(library.get::<Devices>(b"llama_cpp_plugin_devices\0")).map_err(open_error)?,
                *(library.get::<Plan>(b"llama_cpp_plugin_plan\0")).map_err(open_error)?,
            )
        };
        // `load_from_file` keeps one root module per process, whatever the path.
        let root = lib_header_from_path(&path)
            .and_then(|header| header.init_root_module())
            .map_err(open_error)?;
        Ok(Self {
            root,
            devices,
            plan,
            folder: folder.to_owned(),
        })
    }

    pub fn factories(&self) -> RVec<FfiNodeFactoryBox> {
        self.root.list_factories()()
    }

    pub fn devices(&self) -> Value {
        // SAFETY: the plugin returns a C string that is valid until this thread's next call.
        let report = unsafe {
            let text = (self.devices)();
            (!text.is_null()).then(|| CStr::from_ptr(text))
        };
        report
            .and_then(|text| serde_json::from_slice(text.to_bytes()).ok())
            .unwrap_or_default()
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }
}
