//! Loads ggml's back ends from beside the plugin, and lists their devices.

use std::ffi::c_void;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Once, OnceLock};

use engine::{EngineError, NativeError};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::cpu::kernels::{self, Kernels};
use crate::cpu::threads;
use crate::ffi::{Device, DeviceKind, NO_REASON, backends, with_logged_cause};
use crate::os::exit::stop_calls_at_exit;
use crate::os::linking::{self, file_of};

const GPU_BACKENDS: [&str; 4] = ["cuda", "hip", "metal", "vulkan"];
/// ggml does not look for these names, so no driver is opened until a node wants a GPU.
const RELEASED_VULKAN: &str = "libvulkan-backend.so";
const RELEASED_VULKAN_LOADER: &str = "libvulkan-loader.so";
const BASELINE_VARIANTS: [&str; 3] = ["x64", "sse42", "armv8.0_1"];
const MODULE_PREFIX: &str = std::env::consts::DLL_PREFIX;
const MODULE_SUFFIX: &str = if cfg!(windows) { ".dll" } else { ".so" };

static OWN_FILE: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| file_of(load_bundled as *const c_void));
/// Why a back end that is present could not be used.
static NOTES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Loads the back ends on first use, and names the SIMD variant that ggml picked.
pub fn cpu_variant() -> Result<&'static str, EngineError> {
    static VARIANT: OnceLock<Result<String, String>> = OnceLock::new();

    let own_file = OWN_FILE.as_deref();
    let own_file =
        own_file.ok_or_else(|| EngineError::Backend("cannot find the plugin's file".into()))?;
    // Checked every time: llama.cpp's calls are bound lazily, so a late arrival takes them too.
    if let Some(library) = linking::conflicting_library(own_file, &backends::linked_functions()) {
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
    backends::capture_log();
    // First, since a back end says only once why it has no device.
    load_gpu_backends(folder);
    backends::load_all(folder)?;
    let cpu = Device::cpu().ok_or_else(|| {
        format!(
            "{} has no usable {MODULE_PREFIX}ggml-cpu-*{MODULE_SUFFIX}; \
             keep the companion libraries beside the plugin",
            folder.display()
        )
    })?;
    kernels::attach(cpu);
    backends::start()?;
    stop_calls_at_exit();

    let library = file_of(cpu.backend());
    let has_openmp = cfg!(any(target_os = "linux", all(windows, target_env = "gnu")));
    if has_openmp && !library.as_deref().is_some_and(threads::hook_into) {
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

/// Loads each GPU back end in `folder` by name, which makes ggml say why one fails.
fn load_gpu_backends(folder: &Path) {
    for name in GPU_BACKENDS {
        let path = folder.join(format!("{MODULE_PREFIX}ggml-{name}{MODULE_SUFFIX}"));
        if path.exists() && local_gpus().is_empty() {
            load_gpu_backend(name, &path);
        }
    }
}

fn load_gpu_backend(name: &str, path: &Path) {
    let loaded = with_logged_cause(|| {
        backends::load(path)?;
        Ok((!local_gpus().is_empty()).then_some(()))
    });
    if let Err(NativeError(cause)) = loaded {
        // A back end's own reason comes before this line of ggml's loader.
        let is_only_the_loader =
            cause.starts_with("failed to initialize backend") && cause.ends_with("returned NULL");
        let is_unexplained = cause == NO_REASON || is_only_the_loader;
        let cause = if is_unexplained {
            "no driver offers a GPU"
        } else {
            &cause
        };
        NOTES
            .lock()
            .push(format!("the {name} back end gives no device: {cause}"));
    }
}

/// It comes after CUDA, which is faster where both would serve.
fn load_released_vulkan() {
    let backend = OWN_FILE
        .as_ref()
        .map(|file| file.with_file_name(RELEASED_VULKAN));
    let Some(backend) = backend.filter(|path| path.exists()) else {
        return;
    };
    // The system's loader knows best where its drivers are. Ours has the same name inside.
    if !linking::open(Path::new("libvulkan.so.1")) {
        linking::open(&backend.with_file_name(RELEASED_VULKAN_LOADER));
    }
    load_gpu_backend("vulkan", &backend);
}

/// The GPUs of one back end, since CUDA and Vulkan would both offer the same card.
fn local_gpus() -> Vec<Device> {
    let of_kind = |kind| Device::all().filter(move |device| device.kind() == kind);
    let Some(first) = of_kind(DeviceKind::Gpu)
        .chain(of_kind(DeviceKind::IntegratedGpu))
        .next()
    else {
        return Vec::new();
    };
    (of_kind(first.kind()).filter(|device| device.backend() == first.backend())).collect()
}

/// This machine's GPUs, or why there are none.
pub(super) fn gpus() -> Result<Vec<Device>, String> {
    static LOAD_LATE_BACKENDS: Once = Once::new();
    LOAD_LATE_BACKENDS.call_once(|| {
        if local_gpus().is_empty()
            && let Some(folder) = backends::folder_from_hook()
        {
            load_gpu_backends(&folder);
        }
        if local_gpus().is_empty() {
            load_released_vulkan();
        }
    });
    let (mut gpus, mut notes) = (local_gpus(), NOTES.lock().clone());
    gpus.retain(|gpu| {
        gpu.health()
            .check()
            .map_err(|loss| notes.push(loss.to_string()))
            .is_ok()
    });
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
            "description": device.description(),
            "kind": device.kind(),
            "memory_free": free,
            "memory_total": total,
        })
    });
    json!({
        "cpu_variant": variant,
        "kernels": Kernels::Auto.name(),
        "threads": threads::default_threads(),
        "devices": devices.collect::<Vec<_>>(),
        "notes": notes,
    })
}
