//! What was asked for: where and how a model runs. Manifests spell these types as they are here.

mod backend;
mod context;

pub use backend::{BackendSettings, CacheType, GpuOffload, Numa, NumaStrategy, OffloadMode};
pub use context::ContextSettings;
