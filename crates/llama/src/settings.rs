//! Where and how a model runs. Manifests spell these types as they are here.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{cores, sys};

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct BackendSettings {
    /// Layers to put on GPUs and RPC servers: `"auto"` fits them to free memory. With no GPU, the
    /// model runs on the CPU after a warning.
    pub gpu_offload: GpuOffload,
    /// By default it is on for GPUs, wherever our kernels do it, for a quantized V cache, and in
    /// embedding and activation nodes unless a cache type is f32. Otherwise it is off.
    pub flash_attention: Option<bool>,
    /// Threads for decoding. 0 means the physical cores that other processes leave free.
    #[schemars(range(max = 512))]
    pub threads: Option<u32>,
    /// Threads for prompts and batches. 0 means the same as `threads`.
    #[schemars(range(max = 512))]
    pub threads_batch: Option<u32>,
    /// NUMA strategy; `true` is `"distribute"`. The first model that sets it decides for the process.
    pub numa: Numa,
    /// Type of the cached keys.
    pub cache_type_k: CacheType,
    /// Type of the cached values.
    pub cache_type_v: CacheType,
    /// Map the model file instead of reading it.
    pub use_mmap: bool,
    /// Lock the weights in memory.
    pub use_mlock: bool,
    /// Conversations decoded together; more wait their turn. 0 means as many as fit, up to 8.
    #[schemars(range(max = 256))]
    pub parallel: Option<u32>,
    /// MiB of memory for the caches of idle conversations that lost their slot.
    pub idle_cache_mib: u32,
    /// `host:port` of ggml RPC servers to spread the layers over.
    #[schemars(length(max = 15))]
    pub rpc_servers: Vec<String>,
}

impl Default for BackendSettings {
    fn default() -> Self {
        Self {
            gpu_offload: GpuOffload::Mode(OffloadMode::Auto),
            flash_attention: None,
            threads: None,
            threads_batch: None,
            numa: Numa::Switch(false),
            cache_type_k: CacheType::F16,
            cache_type_v: CacheType::F16,
            use_mmap: true,
            use_mlock: false,
            parallel: None,
            idle_cache_mib: 1024,
            rpc_servers: Vec::new(),
        }
    }
}

impl BackendSettings {
    pub fn threads(&self) -> usize {
        cores::threads_or(self.threads, cores::default_threads())
    }

    pub fn has_fixed_threads(&self) -> bool {
        self.threads.is_some_and(|count| count > 0)
    }

    pub(crate) fn core_policy(&self, lane: cores::Lane) -> cores::Policy {
        cores::Policy {
            lane,
            has_fixed_threads: self.has_fixed_threads(),
            is_background: None,
        }
    }
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum GpuOffload {
    Mode(OffloadMode),
    Count(#[schemars(range(min = -1, max = 65535))] i32),
    Layers {
        #[schemars(range(min = -1, max = 65535))]
        layers: i32,
    },
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OffloadMode {
    Auto,
    None,
    All,
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Numa {
    Switch(bool),
    Strategy(NumaStrategy),
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NumaStrategy {
    Disabled,
    Distribute,
    Isolate,
    Numactl,
}

impl Numa {
    pub(crate) fn strategy(self) -> Option<sys::ggml_numa_strategy> {
        match self {
            Self::Switch(false) | Self::Strategy(NumaStrategy::Disabled) => None,
            Self::Switch(true) | Self::Strategy(NumaStrategy::Distribute) => {
                Some(sys::GGML_NUMA_STRATEGY_DISTRIBUTE)
            }
            Self::Strategy(NumaStrategy::Isolate) => Some(sys::GGML_NUMA_STRATEGY_ISOLATE),
            Self::Strategy(NumaStrategy::Numactl) => Some(sys::GGML_NUMA_STRATEGY_NUMACTL),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CacheType {
    F32,
    F16,
    Bf16,
    Q8_0,
    Q5_1,
    Q5_0,
    Q4_1,
    Q4_0,
    Iq4Nl,
}

impl CacheType {
    pub(crate) fn ggml_type(self) -> sys::ggml_type {
        match self {
            Self::F32 => sys::GGML_TYPE_F32,
            Self::F16 => sys::GGML_TYPE_F16,
            Self::Bf16 => sys::GGML_TYPE_BF16,
            Self::Q8_0 => sys::GGML_TYPE_Q8_0,
            Self::Q5_1 => sys::GGML_TYPE_Q5_1,
            Self::Q5_0 => sys::GGML_TYPE_Q5_0,
            Self::Q4_1 => sys::GGML_TYPE_Q4_1,
            Self::Q4_0 => sys::GGML_TYPE_Q4_0,
            Self::Iq4Nl => sys::GGML_TYPE_IQ4_NL,
        }
    }

    pub(crate) fn is_quantized(self) -> bool {
        !matches!(self, Self::F32 | Self::F16 | Self::Bf16)
    }
}

/// Everything that an engine needs besides its model.
#[derive(Debug, Clone)]
pub struct ContextSettings {
    /// Tokens per conversation.
    pub context_size: usize,
    pub batch_size: usize,
    pub backend: BackendSettings,
    /// Adapter files and their scales.
    pub lora: Vec<(PathBuf, f32)>,
}

impl ContextSettings {
    /// Equal for settings that differ only in spelling, so that their nodes share an engine.
    pub fn key(&self) -> String {
        let backend = &self.backend;
        let lora = (self.lora.iter()).map(|(path, scale)| (crate::shared::file_key(path), scale));
        format!(
            "{:?}",
            (
                (self.context_size, self.batch_size, backend.flash_attention),
                (backend.threads(), backend.has_fixed_threads()),
                cores::threads_or(backend.threads_batch, backend.threads()),
                (backend.cache_type_k, backend.cache_type_v),
                (backend.parallel.unwrap_or(0), backend.idle_cache_mib),
                lora.collect::<Vec<_>>(),
            )
        )
    }
}
