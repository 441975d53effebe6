//! The `backend` param.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::cpu::threads::{self, Lane, Policy};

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
        threads::threads_or(self.threads, threads::default_threads())
    }

    /// As many of them as a turn would get now.
    pub fn threads_in_use(&self) -> usize {
        if self.has_fixed_threads() {
            return self.threads();
        }
        self.threads().min(threads::urgent_threads())
    }

    pub(crate) fn batch_threads(&self) -> usize {
        threads::threads_or(self.threads_batch, self.threads())
    }

    pub fn has_fixed_threads(&self) -> bool {
        self.threads.is_some_and(|count| count > 0)
    }

    pub(crate) fn core_policy(&self, lane: Lane) -> Policy {
        Policy {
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
    pub(crate) fn strategy(self) -> NumaStrategy {
        match self {
            Self::Switch(false) => NumaStrategy::Disabled,
            Self::Switch(true) => NumaStrategy::Distribute,
            Self::Strategy(strategy) => strategy,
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
    pub(crate) fn is_quantized(self) -> bool {
        !matches!(self, Self::F32 | Self::F16 | Self::Bf16)
    }
}
