//! A loaded model, shared by every node that names its file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use engine::{EngineError, Health, MemoryKind, NativeError};
use files::GgufRole;
use parking_lot::Mutex;

use super::spec::ModelSpec;
use super::vocab::Vocab;
use crate::config::ContextSettings;
use crate::cpu::kernels::Kernels;
use crate::cpu::threads::{self, Lane, Lease, Policy};
use crate::ffi::{Adapter, Device, RawModel, RawVocab, STATE_VERSION};
use crate::memory;
use crate::shared;

pub struct Model {
    pub(crate) raw: Arc<RawModel>,
    adapters: Mutex<HashMap<String, Adapter>>,
    pub vocab: Vocab,
    /// After all that holds the weights: their RPC servers must answer until they are freed.
    pub(crate) spec: ModelSpec,
    pub path: PathBuf,
    /// Differs between any two loads that are not interchangeable.
    pub key: String,
    pub devices: Vec<Device>,
    pub health: Arc<Health>,
    pub kernels: Kernels,
}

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
            if model.vocab.raw.can_tokenize() {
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

    fn new(raw: Arc<RawModel>, spec: ModelSpec, key: String) -> Self {
        Self {
            adapters: Mutex::default(),
            vocab: Vocab::new(RawVocab::of(&raw)),
            path: spec.path.clone(),
            key,
            kernels: spec.kernels,
            devices: spec.placement.devices().to_vec(),
            health: Arc::new(spec.placement.health()),
            raw,
            spec,
        }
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

    pub(crate) fn lease_cores(&self) -> Lease {
        threads::lease(
            &self.health,
            Policy {
                lane: self.lane(),
                ..Policy::default()
            },
        )
    }

    pub fn layer_count(&self) -> usize {
        self.raw.layers()
    }

    pub fn hidden_size(&self) -> usize {
        self.raw.hidden_size()
    }

    pub fn offloaded_layers(&self) -> usize {
        self.spec.placement.offloaded(self.layer_count())
    }

    pub fn metadata(&self, key: &str) -> Option<String> {
        self.raw.metadata(key)
    }

    /// Names the model in the log lines of a thread that serves all conversations.
    pub(crate) fn engine_span(&self) -> tracing::Span {
        let file = self.path.file_name().unwrap_or_default();
        tracing::error_span!(parent: None, "engine", model = %file.display())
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
        (env!("LLAMA_CPP_BUILD"), STATE_VERSION)
    }

    pub fn chat_template(&self, name: Option<&std::ffi::CStr>) -> Option<String> {
        self.raw.chat_template(name)
    }

    /// False for embedding, encoder and diffusion models.
    pub(crate) fn generates(&self) -> bool {
        let is_decoder =
            self.raw.has_decoder() && !self.raw.has_encoder() && !self.raw.is_diffusion();
        let is_causal = self.hyperparameter("attention.causal").as_deref() != Some("false");
        let pools = (self.hyperparameter("pooling_type")).is_some_and(|kind| kind != "0");
        is_decoder && is_causal && !pools
    }

    pub fn memory_kind(&self) -> MemoryKind {
        match self.raw.window() {
            _ if self.raw.is_recurrent() || self.raw.is_hybrid() => MemoryKind::Recurrent,
            window @ 1.. => MemoryKind::SlidingWindow(window as usize),
            _ => MemoryKind::EveryToken,
        }
    }

    /// `wanted`, cut to the model's table of positions if it has one: ggml asserts past its end.
    pub fn usable_context(&self, wanted: usize) -> usize {
        let trained = self.raw.trained_context();
        let has_table = !self.raw.has_rotary_positions()
            && self.memory_kind() != MemoryKind::Recurrent
            || self.architecture().contains("bert");
        if has_table && trained > 0 {
            wanted.min(trained)
        } else {
            wanted
        }
    }

    /// With no more context than the model can use.
    pub(crate) fn usable(&self, settings: &ContextSettings) -> ContextSettings {
        ContextSettings {
            context_size: self.usable_context(settings.context_size),
            ..settings.clone()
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
        let heads = self.raw.heads().max(1) as usize;
        ["attention.key_length", "attention.value_length"].map(|key| {
            let stated = self.hyperparameter(key).and_then(|text| text.parse().ok());
            stated.unwrap_or(self.hidden_size() / heads)
        })
    }

    /// Cache bytes per token at 16 bits, if every layer attends to every token.
    pub fn max_kv_bytes_per_token(&self) -> u64 {
        let kv_heads = self.raw.kv_heads().max(1) as u64;
        let per_head: u64 = self.head_sizes().map(|size| size as u64).iter().sum();
        self.layer_count() as u64 * kv_heads * per_head * 2
    }

    pub(super) fn adapter(&self, path: &Path) -> Result<Adapter, EngineError> {
        files::inspect_gguf(path, GgufRole::Adapter)?;
        let mut adapters = self.adapters.lock();
        let key = shared::file_key(path);
        if let Some(adapter) = adapters.get(&key) {
            return Ok(adapter.clone());
        }
        let adapter = self
            .raw
            .load_adapter(path)
            .map_err(|cause| EngineError::load(path, cause))?;
        adapters.insert(key, adapter.clone());
        Ok(adapter)
    }
}
