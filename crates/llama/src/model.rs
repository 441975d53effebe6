//! A loaded model, shared by every node that names its file.

use std::collections::HashMap;
use std::ffi::{CString, c_void};
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::{Arc, Once};
use std::time::Duration;

use engine::{EngineError, Health, MemoryKind};
use files::GgufRole;
use parking_lot::{Mutex, MutexGuard};

use crate::cpu_kernels::Use;
use crate::placement::{PlacedParams, Placement};
use crate::{
    BackendSettings, Device, Kernels, Vocab, c_path, cpu_variant, guarded, is_exiting, owned_text,
    shared, sys, with_logged_cause,
};

/// Measuring and fitting swap llama.cpp's global logger, so they run one at a time.
fn measure_alone() -> Option<MutexGuard<'static, ()>> {
    static MEASURING: Mutex<()> = Mutex::new(());
    loop {
        let alone = MEASURING.try_lock_for(Duration::from_secs(1));
        // A thread whose RPC server died never gives the lock back.
        if alone.is_some() || Health::of_rpc().check().is_err() {
            return alone;
        }
    }
}

pub struct ModelRequest<'a> {
    pub path: &'a Path,
    pub backend: &'a BackendSettings,
    /// The cache that automatic offload leaves room for.
    pub context_tokens: u32,
    pub with_mtp_head: bool,
}

pub struct Model {
    raw: NonNull<sys::llama_model>,
    placed: PlacedParams,
    /// llama.cpp frees these with the model.
    adapters: Mutex<HashMap<String, NonNull<sys::llama_adapter_lora>>>,
    pub vocab: Vocab,
    pub path: PathBuf,
    /// Differs between any two loads that are not interchangeable.
    pub key: String,
    pub devices: Vec<Device>,
    pub health: Arc<Health>,
    pub kernels: Kernels,
}

// SAFETY: llama.cpp only reads a loaded model, except for adding adapters, which is locked.
unsafe impl Send for Model {}
// SAFETY: as above.
unsafe impl Sync for Model {}

impl Model {
    /// Loads the model, or finds it loaded.
    pub fn shared(request: &ModelRequest) -> Result<Arc<Self>, EngineError> {
        Self::shared_with(request, Kernels::Auto)
    }

    /// As [`Self::shared`]. The kernels decide the weights' layout, so they belong to a model.
    pub fn shared_with(request: &ModelRequest, kernels: Kernels) -> Result<Arc<Self>, EngineError> {
        cpu_variant()?;
        files::inspect_gguf(request.path, GgufRole::Model)?;
        let backend = request.backend;
        let placement = Placement::choose(backend)?;
        let key = format!(
            "model {} {placement:?} {} {:?}",
            shared::file_key(request.path),
            kernels.name(),
            (backend.use_mmap, backend.use_mlock, request.with_mtp_head),
        );
        let model = shared::get_or_build(&key, || {
            Self::load(request, placement, kernels, key.clone())
        })?;
        model.health.check()?;
        Ok(model)
    }

    fn load(
        request: &ModelRequest,
        placement: Placement,
        kernels: Kernels,
        key: String,
    ) -> Result<Self, EngineError> {
        unsafe extern "C" fn keep_loading(_progress: f32, _: *mut c_void) -> bool {
            !is_exiting()
        }

        let backend = request.backend;
        if let Some(strategy) = backend.numa.strategy() {
            static NUMA: Once = Once::new();
            // SAFETY: it runs once, before the load that asked for it.
            NUMA.call_once(|| drop(unsafe { guarded!(sys::llama_numa_init(strategy)) }));
        }
        if !placement.devices.is_empty() {
            shared::release_unused();
        }
        // SAFETY: the call has no preconditions.
        let mut params = unsafe { sys::llama_model_default_params() };
        params.load_mtp = request.with_mtp_head;
        params.progress_callback = Some(keep_loading);
        params.load_mode = match (backend.use_mmap, backend.use_mlock) {
            (true, false) => sys::LLAMA_LOAD_MODE_MMAP,
            (true, true) => sys::LLAMA_LOAD_MODE_MMAP_MLOCK,
            (false, true) => sys::LLAMA_LOAD_MODE_MLOCK,
            (false, false) => sys::LLAMA_LOAD_MODE_NONE,
        };
        let path = c_path(request.path)?;
        let placed = {
            let _alone = measure_alone();
            placement.apply(params, &path, request.context_tokens)?
        };
        tracing::info!("loading {}", request.path.display());
        let _using = Use {
            is_enabled: kernels.are_ours(),
            releases_source: backend.use_mmap && !backend.use_mlock,
        }
        .on_this_thread();
        // SAFETY: the path outlives the call, and the model will own what the params point to.
        let raw = with_logged_cause(|| unsafe {
            guarded!(sys::llama_model_load_from_file(
                path.as_ptr(),
                placed.params
            ))
            .map(NonNull::new)
        })
        .map_err(|cause| EngineError::load(request.path, cause))?;

        let uses_rpc = !backend.rpc_servers.is_empty() && !placement.devices.is_empty();
        let model = Self {
            raw,
            placed,
            adapters: Mutex::default(),
            // SAFETY: the vocabulary is a field of its model.
            vocab: unsafe { Vocab::of(raw.as_ptr()) },
            path: request.path.to_owned(),
            key,
            kernels,
            devices: placement.devices,
            health: uses_rpc.then(Health::of_rpc).unwrap_or_default(),
        };
        if model.vocab.can_tokenize() {
            Ok(model)
        } else {
            Err(EngineError::load(request.path, "it has no tokenizer"))
        }
    }

    pub fn as_ptr(&self) -> *mut sys::llama_model {
        self.raw.as_ptr()
    }

    pub fn layer_count(&self) -> usize {
        // SAFETY: the model is alive.
        unsafe { sys::llama_model_n_layer(self.as_ptr()) as usize }
    }

    pub fn hidden_size(&self) -> usize {
        // SAFETY: the model is alive.
        unsafe { sys::llama_model_n_embd(self.as_ptr()) as usize }
    }

    pub fn offloaded_layers(&self) -> usize {
        usize::try_from(self.placed.params.n_gpu_layers)
            .map_or(self.layer_count(), |count| count.min(self.layer_count()))
    }

    pub fn metadata(&self, key: &str) -> Option<String> {
        let key = CString::new(key).ok()?;
        let mut value = [0; 256];
        // SAFETY: the key is a C string, and the call is given the size of the buffer.
        let length = unsafe {
            sys::llama_model_meta_val_str(self.as_ptr(), key.as_ptr(), value.as_mut_ptr(), 256)
        };
        // SAFETY: llama.cpp ends the value with a NUL, also when it cuts it.
        (length >= 0).then(|| unsafe { owned_text(value.as_ptr()) })?
    }

    pub fn architecture(&self) -> String {
        self.metadata("general.architecture").unwrap_or_default()
    }

    /// A value under the architecture's own prefix, such as `attention.causal`.
    pub fn hyperparameter(&self, key: &str) -> Option<String> {
        self.metadata(&format!("{}.{key}", self.architecture()))
    }

    /// Changes with llama.cpp's version, on which a saved cache depends.
    pub fn cache_format() -> (&'static str, u32) {
        (env!("LLAMA_CPP_BUILD"), sys::LLAMA_STATE_SEQ_VERSION)
    }

    pub fn chat_template(&self, name: Option<&std::ffi::CStr>) -> Option<String> {
        let name = name.map_or(std::ptr::null(), |name| name.as_ptr());
        // SAFETY: `name` is null or a C string, and so is the result.
        unsafe { owned_text(sys::llama_model_chat_template(self.as_ptr(), name)) }
    }

    /// False for embedding, encoder and diffusion models.
    pub(crate) fn generates(&self) -> bool {
        let raw = self.as_ptr();
        // SAFETY: the model is alive.
        let is_decoder = unsafe {
            sys::llama_model_has_decoder(raw)
                && !sys::llama_model_has_encoder(raw)
                && !sys::llama_model_is_diffusion(raw)
        };
        let is_causal = self.hyperparameter("attention.causal").as_deref() != Some("false");
        let pools = (self.hyperparameter("pooling_type")).is_some_and(|kind| kind != "0");
        is_decoder && is_causal && !pools
    }

    pub fn memory_kind(&self) -> MemoryKind {
        let model = self.as_ptr();
        // SAFETY: the model is alive.
        if unsafe { sys::llama_model_is_recurrent(model) || sys::llama_model_is_hybrid(model) } {
            return MemoryKind::Recurrent;
        }
        // SAFETY: the model is alive.
        match unsafe { sys::llama_model_n_swa(model) } {
            window @ 1.. => MemoryKind::SlidingWindow(window as usize),
            _ => MemoryKind::EveryToken,
        }
    }

    /// `wanted`, cut to the model's table of positions if it has one: ggml asserts past its end.
    pub fn usable_context(&self, wanted: usize) -> usize {
        // SAFETY: the model is alive.
        let trained = unsafe { sys::llama_model_n_ctx_train(self.as_ptr()) } as usize;
        // SAFETY: the model is alive.
        let has_table = unsafe { sys::llama_model_rope_type(self.as_ptr()) }
            == sys::LLAMA_ROPE_TYPE_NONE
            && self.memory_kind() != MemoryKind::Recurrent
            || self.architecture().contains("bert");
        if has_table && trained > 0 {
            wanted.min(trained)
        } else {
            wanted
        }
    }

    /// The block that `layer` names; a negative one counts from the end.
    pub fn resolve_layer(&self, layer: i32) -> Result<usize, EngineError> {
        let count = self.layer_count() as i64;
        let index = i64::from(layer) + if layer < 0 { count } else { 0 };
        if (0..count).contains(&index) {
            Ok(index as usize)
        } else {
            Err(EngineError::NoSuchLayer { layer, count })
        }
    }

    /// The values in a head's key, and in its value.
    pub(crate) fn head_sizes(&self) -> [usize; 2] {
        // SAFETY: the model is alive.
        let heads = unsafe { sys::llama_model_n_head(self.as_ptr()) }.max(1) as usize;
        ["attention.key_length", "attention.value_length"].map(|key| {
            let stated = self.hyperparameter(key).and_then(|text| text.parse().ok());
            stated.unwrap_or(self.hidden_size() / heads)
        })
    }

    /// Cache bytes per token at 16 bits, if every layer attends to every token.
    pub fn max_kv_bytes_per_token(&self) -> u64 {
        // SAFETY: the model is alive.
        let kv_heads = unsafe { sys::llama_model_n_head_kv(self.as_ptr()) }.max(1) as u64;
        let per_head: u64 = self.head_sizes().map(|size| size as u64).iter().sum();
        self.layer_count() as u64 * kv_heads * per_head * 2
    }

    /// The host memory that a context would take, from a dry run that allocates nothing.
    pub(super) fn host_bytes_for(&self, params: &sys::llama_context_params) -> Option<u64> {
        let path = c_path(&self.path).ok()?;
        let mut entries =
            // SAFETY: all zeroes is a valid value of this C struct.
            [unsafe { std::mem::zeroed::<sys::common_device_memory_flat_entry>() }; 32];
        let (mut layers, mut trained, mut experts) = (0, 0, 0);
        let _alone = measure_alone();
        // SAFETY: all pointers outlive the call, which is given the number of entries.
        let count = unsafe {
            guarded!(sys::common_device_memory_collect(
                path.as_ptr(),
                &raw const self.placed.params,
                std::ptr::from_ref(params),
                sys::GGML_LOG_LEVEL_ERROR,
                entries.as_mut_ptr(),
                entries.len(),
                &raw mut layers,
                &raw mut trained,
                &raw mut experts,
            ))
        };
        let host = entries.get(count.ok()?.checked_sub(1)?)?;
        Some((host.context + host.compute) as u64)
    }

    pub(super) fn adapter(&self, path: &Path) -> Result<*mut sys::llama_adapter_lora, EngineError> {
        files::inspect_gguf(path, GgufRole::Adapter)?;
        let mut adapters = self.adapters.lock();
        let key = shared::file_key(path);
        if let Some(adapter) = adapters.get(&key) {
            return Ok(adapter.as_ptr());
        }
        let name = c_path(path)?;
        // SAFETY: the model is alive, the path outlives the call, and the lock is held.
        let adapter = with_logged_cause(|| unsafe {
            guarded!(sys::llama_adapter_lora_init(self.as_ptr(), name.as_ptr())).map(NonNull::new)
        })
        .map_err(|cause| EngineError::load(path, cause))?;
        adapters.insert(key, adapter);
        Ok(adapter.as_ptr())
    }
}

impl Drop for Model {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(sys::llama_model_free(self.as_ptr())) };
    }
}
