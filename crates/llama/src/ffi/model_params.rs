//! How llama.cpp is to load a model, and its own search for an offload that fits.

use std::ffi::{CString, c_char, c_void};
use std::path::Path;
use std::ptr::{null, null_mut};

use engine::NativeError;

use super::{ContextParams, Device, c_path, guarded, sys};
use crate::os::exit::is_exiting;

/// Which layers go to which devices.
#[derive(Clone)]
pub struct Offload {
    pub devices: Vec<Device>,
    /// A negative count is all of them.
    pub layers: i32,
    /// Each device's share of the layers. If it is empty, they go by the free memory.
    split: Vec<f32>,
    /// Experts that stay on the CPU, ended by a null entry.
    overrides: Vec<sys::llama_model_tensor_buft_override>,
}

// SAFETY: the overrides point only to llama.cpp's statics.
unsafe impl Send for Offload {}
// SAFETY: as above.
unsafe impl Sync for Offload {}

impl Offload {
    pub fn new(devices: Vec<Device>, layers: i32) -> Self {
        Self {
            devices,
            layers,
            split: Vec::new(),
            overrides: Vec::new(),
        }
    }

    pub fn split_by(&mut self, share: impl Fn(Device) -> f32) {
        self.split = self.for_each_device(share);
    }

    pub fn leaves_experts_on_the_cpu(&self) -> bool {
        (self.overrides.first()).is_some_and(|it| !it.pattern.is_null())
    }

    /// As long as llama.cpp expects such a list to be.
    fn for_each_device<T: Clone + Default>(&self, value: impl Fn(Device) -> T) -> Vec<T> {
        let mut values: Vec<_> = self.devices.iter().copied().map(value).collect();
        // SAFETY: the call has no preconditions.
        values.resize(unsafe { sys::llama_max_devices() }, T::default());
        values
    }
}

pub struct ModelParams {
    pub offload: Offload,
    pub use_mmap: bool,
    pub use_mlock: bool,
    /// Whether weights may be copied into a layout that multiplies faster, ours or ggml's.
    pub packs: bool,
    pub with_mtp_head: bool,
    /// Only the shapes of the weights, for dry runs.
    pub is_outline: bool,
    /// The architecture and a number of tokens, to stand in for the tokenizer.
    pub vocabulary_stub: Option<(String, usize)>,
}

/// In llama.cpp's form, with the arrays that this points into.
pub(super) struct BoundParams {
    pub raw: sys::llama_model_params,
    pub offload: Offload,
    _devices: Vec<sys::ggml_backend_dev_t>,
    _metadata: Vec<sys::llama_model_kv_override>,
}

impl ModelParams {
    /// As many layers as leave room for `context`, and for `margin` on each device. `None` if none do.
    pub fn fit(
        self,
        path: &Path,
        mut context: ContextParams,
        margin: impl Fn(Device) -> u64,
    ) -> Result<Option<Offload>, NativeError> {
        let (path, mut fitted) = (c_path(path)?, self.offload.clone());
        let mut params = self.bind();
        let mut margins = fitted.for_each_device(|device| margin(device) as usize);
        fitted.split_by(|_| 0.0);
        // SAFETY: all zeroes is a valid value of this C struct, and the arrays have the sizes that
        // llama.cpp asks for.
        let status = unsafe {
            fitted.overrides = vec![std::mem::zeroed(); sys::llama_max_tensor_buft_overrides() + 1];
            let tokens = context.0.n_ctx;
            guarded!(sys::common_fit_params(
                path.as_ptr(),
                &raw mut params.raw,
                &raw mut context.0,
                fitted.split.as_mut_ptr(),
                fitted.overrides.as_mut_ptr(),
                margins.as_mut_ptr(),
                tokens,
                null(),
                sys::GGML_LOG_LEVEL_ERROR,
            ))
        }?;
        fitted.layers = params.raw.n_gpu_layers;
        Ok(
            (status == sys::COMMON_PARAMS_FIT_STATUS_SUCCESS && fitted.layers != 0)
                .then_some(fitted),
        )
    }

    pub(super) fn bind(self) -> BoundParams {
        let offload = self.offload;
        let devices = offload.devices.iter().map(|device| device.0);
        let mut devices: Vec<_> = devices.chain([null_mut()]).collect();
        let metadata = (self.vocabulary_stub.as_ref())
            .map_or(Vec::new(), |(architecture, size)| stub(architecture, *size));
        let raw = sys::llama_model_params {
            devices: devices.as_mut_ptr(),
            n_gpu_layers: offload.layers,
            tensor_split: or_null(&offload.split),
            tensor_buft_overrides: or_null(&offload.overrides),
            kv_overrides: or_null(&metadata),
            use_extra_bufts: self.packs,
            load_mtp: self.with_mtp_head,
            no_alloc: self.is_outline,
            progress_callback: Some(keep_loading),
            load_mode: match (self.use_mmap, self.use_mlock) {
                _ if self.is_outline => sys::LLAMA_LOAD_MODE_NONE,
                (true, false) => sys::LLAMA_LOAD_MODE_MMAP,
                (true, true) => sys::LLAMA_LOAD_MODE_MMAP_MLOCK,
                (false, true) => sys::LLAMA_LOAD_MODE_MLOCK,
                (false, false) => sys::LLAMA_LOAD_MODE_NONE,
            },
            // SAFETY: the call has no preconditions.
            ..unsafe { sys::llama_model_default_params() }
        };
        BoundParams {
            raw,
            offload,
            _devices: devices,
            _metadata: metadata,
        }
    }
}

/// The progress callback of a load.
pub(super) extern "C" fn keep_loading(_progress: f32, _: *mut c_void) -> bool {
    !is_exiting()
}

fn or_null<T>(values: &[T]) -> *const T {
    if values.is_empty() {
        null()
    } else {
        values.as_ptr()
    }
}

fn stub(architecture: &str, size: usize) -> Vec<sys::llama_model_kv_override> {
    // SAFETY: all zeroes is a valid value of this C struct, and ends the list.
    let mut overrides: [sys::llama_model_kv_override; 3] = unsafe { std::mem::zeroed() };
    overrides[0].key = c_array("tokenizer.ggml.model");
    overrides[0].tag = sys::LLAMA_KV_OVERRIDE_TYPE_STR;
    overrides[0].__bindgen_anon_1.val_str = c_array("none");
    overrides[1].key = c_array(&format!("{architecture}.vocab_size"));
    overrides[1].tag = sys::LLAMA_KV_OVERRIDE_TYPE_INT;
    overrides[1].__bindgen_anon_1.val_i64 = size as i64;
    overrides.into()
}

/// A longer text is cut short.
fn c_array<const N: usize>(text: &str) -> [c_char; N] {
    let text = CString::new(text).unwrap_or_default();
    let mut bytes = text.as_bytes().iter().take(N - 1);
    std::array::from_fn(|_| bytes.next().map_or(0, |&byte| byte as c_char))
}
