//! A loaded model, shared by every node that names its file.

use std::collections::HashMap;
use std::ffi::CString;
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::Arc;

use engine::{EngineError, Health, MemoryKind, NativeError};
use files::GgufRole;
use parking_lot::Mutex;

use crate::cores::{self, Lane, Policy, Turn};
use crate::spec::{ModelSpec, RawModel};
use crate::{
    Device, Kernels, Vocab, c_path, guarded, memory, owned_text, shared, sys, with_logged_cause,
};

pub struct Model {
    raw: RawModel,
    pub(crate) spec: ModelSpec,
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
    /// Finds the model loaded, or loads it as `place` decides.
    pub(crate) fn find_or_load(
        spec: &ModelSpec,
        place: impl FnOnce() -> Result<ModelSpec, EngineError>,
    ) -> Result<Arc<Self>, EngineError> {
        let key = spec.key();
        let model = shared::get_or_build(&key, || {
            let _alone = memory::allocate_alone();
            let spec = place()?;
            let model = Self::new(spec.load()?, spec, key.clone());
            if model.vocab.can_tokenize() {
                Ok(model)
            } else {
                Err(EngineError::load(&model.path, "it has no tokenizer"))
            }
        })?;
        model.health.check()?;
        Ok(model)
    }

    /// For dry runs. It has neither weights nor a tokenizer.
    pub(crate) fn outline(spec: ModelSpec) -> Result<Arc<Self>, EngineError> {
        Ok(Arc::new(Self::new(
            spec.load_outline()?,
            spec,
            String::new(),
        )))
    }

    fn new(raw: RawModel, spec: ModelSpec, key: String) -> Self {
        Self {
            adapters: Mutex::default(),
            // SAFETY: the vocabulary is a field of its model.
            vocab: unsafe { Vocab::of(raw.pointer.as_ptr()) },
            path: spec.path.clone(),
            key,
            kernels: spec.kernels,
            devices: spec.placement.devices.clone(),
            health: Arc::new(spec.placement.health()),
            raw,
            spec,
        }
    }

    pub fn as_ptr(&self) -> *mut sys::llama_model {
        self.raw.pointer.as_ptr()
    }

    /// The result of a call, unless a device was lost. A lost RPC server gives zeros, and no error.
    pub(crate) fn checked<T>(&self, result: Result<T, NativeError>) -> Result<T, NativeError> {
        if result.is_err() {
            self.spec.placement.local_gpus().for_each(Device::diagnose);
        }
        self.health
            .check()
            .map_err(|loss| NativeError(loss.to_string()))?;
        result
    }

    /// What is on a lost GPU is leaked, since freeing it waits for that GPU.
    pub(crate) fn can_be_freed(&self) -> bool {
        self.spec
            .placement
            .local_gpus()
            .all(|gpu| gpu.health().check().is_ok())
    }

    pub(crate) fn lane(&self) -> Lane {
        if self
            .spec
            .placement
            .leaves_nothing_on_the_cpu(self.layer_count())
        {
            Lane::Devices
        } else {
            Lane::Cores
        }
    }

    pub(crate) fn wait_for_turn(&self) -> Turn {
        cores::wait_with_policy(
            &self.health,
            Policy {
                lane: self.lane(),
                ..Policy::default()
            },
        )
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
        self.spec.placement.offloaded(self.layer_count())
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
        if self.can_be_freed() {
            // SAFETY: this is the only owner.
            let _ = unsafe { guarded!(sys::llama_model_free(self.as_ptr())) };
        }
    }
}
