//! Loads ggml's back ends from beside the plugin, and lists their devices.

mod linking;

use std::ffi::{c_char, c_void};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Once, OnceLock};

use engine::EngineError;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::cores::{self, openmp};
use crate::{
    Kernels, c_path, cpu_kernels, guarded, log, owned_text, stop_calls_at_exit, sys,
    with_logged_cause,
};
use linking::file_of;

const GPU_BACKENDS: [&str; 4] = ["cuda", "hip", "metal", "vulkan"];
const BASELINE_VARIANTS: [&str; 3] = ["x64", "sse42", "armv8.0_1"];
const MODULE_PREFIX: &str = std::env::consts::DLL_PREFIX;
const MODULE_SUFFIX: &str = if cfg!(windows) { ".dll" } else { ".so" };

/// Gives one more folder of back ends, or null. The release loader fetches CUDA in it.
pub type BackendHook = unsafe extern "C" fn() -> *const c_char;

static HOOK: OnceLock<BackendHook> = OnceLock::new();
/// Why a back end that is present could not be used.
static NOTES: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub fn set_backend_hook(hook: BackendHook) {
    let _ = HOOK.set(hook);
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Device(pub(super) sys::ggml_backend_dev_t);

// SAFETY: devices are never freed, and ggml lets any thread use them.
unsafe impl Send for Device {}
// SAFETY: as above.
unsafe impl Sync for Device {}

impl Device {
    pub fn name(self) -> String {
        // SAFETY: devices are never freed, and ggml gives a C string.
        unsafe { owned_text(sys::ggml_backend_dev_name(self.0)) }.unwrap_or_default()
    }

    /// Free and total bytes.
    pub fn memory(self) -> (usize, usize) {
        let (mut free, mut total) = (0, 0);
        // SAFETY: the device is never freed, and both outputs are locals.
        let _ = unsafe {
            guarded!(sys::ggml_backend_dev_memory(
                self.0,
                &raw mut free,
                &raw mut total
            ))
        };
        (free, total)
    }

    fn kind(self) -> &'static str {
        // SAFETY: devices are never freed.
        match unsafe { sys::ggml_backend_dev_type(self.0) } {
            sys::GGML_BACKEND_DEVICE_TYPE_CPU => "cpu",
            sys::GGML_BACKEND_DEVICE_TYPE_GPU => "gpu",
            sys::GGML_BACKEND_DEVICE_TYPE_IGPU => "integrated_gpu",
            _ => "accelerator",
        }
    }

    fn backend(self) -> sys::ggml_backend_reg_t {
        // SAFETY: devices are never freed.
        unsafe { sys::ggml_backend_dev_backend_reg(self.0) }
    }

    fn all() -> impl Iterator<Item = Self> {
        // SAFETY: the call has no preconditions.
        (0..unsafe { sys::ggml_backend_dev_count() })
            // SAFETY: the index is below the count, and no back end is ever unloaded.
            .map(|index| Self(unsafe { sys::ggml_backend_dev_get(index) }))
    }
}

/// Loads the back ends on first use, and names the SIMD variant that ggml picked.
pub fn cpu_variant() -> Result<&'static str, EngineError> {
    static VARIANT: OnceLock<Result<String, String>> = OnceLock::new();
    static OWN_FILE: LazyLock<Option<PathBuf>> =
        LazyLock::new(|| file_of(load_bundled as *const c_void));

    let own_file = OWN_FILE.as_deref();
    let own_file =
        own_file.ok_or_else(|| EngineError::Backend("cannot find the plugin's file".into()))?;
    // Checked every time: llama.cpp's calls are bound lazily, so a late arrival takes them too.
    if let Some(library) = linking::conflicting_library(own_file) {
        return Err(EngineError::Backend(format!(
            "another copy of ggml or llama.cpp, {}, is loaded globally and would get this \
             plugin's calls; use a release of the plugin, whose symbols are private, or load \
             that library with RTLD_LOCAL",
            library.display()
        )));
    }
    let folder = own_file.parent().unwrap_or(Path::new("."));
    let variant = VARIANT.get_or_init(|| load_bundled(folder).map_err(|error| error.to_string()));
    (variant.as_deref()).map_err(|cause| EngineError::Backend(cause.clone()))
}

fn load_bundled(folder: &Path) -> Result<String, Box<dyn std::error::Error>> {
    let c_folder = c_path(folder)?;
    // SAFETY: the callback is a plain function, and takes no data.
    unsafe {
        sys::llama_log_set(Some(log::receive), std::ptr::null_mut());
        sys::mtmd_helper_log_set(Some(log::receive), std::ptr::null_mut());
    }
    // First, since a back end says only once why it has no device.
    load_gpu_backends(folder);
    // SAFETY: the path outlives the call.
    unsafe { guarded!(sys::ggml_backend_load_all_from_path(c_folder.as_ptr())) }?;
    let cpu = Device::all().find(|device| device.kind() == "cpu");
    let cpu = cpu.ok_or_else(|| {
        format!(
            "{} has no usable {MODULE_PREFIX}ggml-cpu-*{MODULE_SUFFIX}; \
             keep the companion libraries beside the plugin",
            folder.display()
        )
    })?;
    // SAFETY: this runs once, before any model is loaded.
    unsafe { cpu_kernels::attach(cpu.0) };
    // SAFETY: the call has no preconditions.
    unsafe { guarded!(sys::llama_backend_init()) }?;
    stop_calls_at_exit();

    // The registry entry is a static of the back end's own library.
    let library = file_of(cpu.backend().cast());
    if cfg!(target_os = "linux") && library.as_deref().and_then(hook_threads).is_none() {
        tracing::warn!(
            "the CPU back end was built without our thread hooks, so a busy neighbour will slow \
             it down badly; build it with GCC in a clean target folder"
        );
    }
    let stem = library.as_deref().and_then(Path::file_stem);
    let stem = stem.unwrap_or_default().to_string_lossy();
    let variant = stem.split_once("ggml-cpu-").map_or("generic", |it| it.1);
    if BASELINE_VARIANTS.contains(&variant) || variant == "generic" {
        tracing::warn!(
            "using the baseline CPU back end ({variant}), which is several times slower; \
             if this CPU is recent, companion libraries are missing from {}",
            folder.display()
        );
    }
    Ok(variant.to_owned())
}

fn hook_threads(library: &Path) -> Option<()> {
    type SetHooks = unsafe extern "C" fn(&'static openmp::Hooks);
    let function = linking::function_in(library, openmp::SET_HOOKS)?;
    // SAFETY: this is its signature in `cmake/cpu_hooks.c`, and no graph has run yet.
    unsafe { std::mem::transmute::<*mut c_void, SetHooks>(function.as_ptr())(&openmp::HOOKS) };
    Some(())
}

/// Loads each GPU back end in `folder` by name, which makes ggml say why one fails.
fn load_gpu_backends(folder: &Path) {
    for name in GPU_BACKENDS {
        let path = folder.join(format!("{MODULE_PREFIX}ggml-{name}{MODULE_SUFFIX}"));
        if !path.exists() || !local_gpus().is_empty() {
            continue;
        }
        let loaded = with_logged_cause(|| {
            let path = c_path(&path)?;
            // SAFETY: the path outlives the call.
            unsafe { guarded!(sys::ggml_backend_load(path.as_ptr())) }?;
            Ok((!local_gpus().is_empty()).then_some(()))
        });
        if let Err(cause) = loaded {
            let note = format!("the {name} back end gives no device: {cause}");
            NOTES.lock().push(note);
        }
    }
}

/// The GPUs of one back end, since CUDA and Vulkan would both offer the same card.
fn local_gpus() -> Vec<Device> {
    let of_kind = |kind| Device::all().filter(move |device| device.kind() == kind);
    let Some(first) = of_kind("gpu").chain(of_kind("integrated_gpu")).next() else {
        return Vec::new();
    };
    (of_kind(first.kind()).filter(|device| device.backend() == first.backend())).collect()
}

/// This machine's GPUs, or why there are none.
pub(super) fn gpus() -> Result<Vec<Device>, String> {
    static ASK_HOOK: Once = Once::new();
    ASK_HOOK.call_once(|| {
        if let Some(hook) = HOOK.get()
            && local_gpus().is_empty()
            // SAFETY: the hook gives null or a C string.
            && let Some(folder) = unsafe { owned_text(hook()) }
        {
            load_gpu_backends(Path::new(&folder));
        }
    });
    let (gpus, notes) = (local_gpus(), NOTES.lock());
    match (gpus.is_empty(), notes.is_empty()) {
        (false, _) => Ok(gpus),
        (true, true) => Err("no GPU back end is installed".into()),
        (true, false) => Err(notes.join("; ")),
    }
}

/// The back ends and devices, for `llama-node doctor`.
pub fn describe_machine() -> Value {
    let variant = match cpu_variant() {
        Ok(variant) => variant,
        Err(error) => return json!({"devices": [], "notes": [error.to_string()]}),
    };
    let notes: Vec<_> = gpus().err().into_iter().collect();
    let devices = Device::all().map(|device| {
        let (free, total) = device.memory();
        json!({
            "name": device.name(),
            // SAFETY: devices are never freed, and ggml gives a C string.
            "description": unsafe { owned_text(sys::ggml_backend_dev_description(device.0)) },
            "kind": device.kind(),
            "memory_free": free,
            "memory_total": total,
        })
    });
    json!({
        "cpu_variant": variant,
        "kernels": Kernels::Auto.name(),
        "threads": cores::default_threads(),
        "devices": devices.collect::<Vec<_>>(),
        "notes": notes,
    })
}
