//! Safe wrappers of llama.cpp, with no policy of their own.
//!
//! A call that can throw or assert goes through `guarded!`, so nothing here aborts the host. Each
//! object keeps alive what it points into.

#![allow(unsafe_code)]

pub mod backends;
mod batch;
mod context;
mod context_handle;
mod context_params;
mod device;
mod graph;
mod guard;
mod head;
mod log;
mod model;
mod model_params;
mod mtmd;
mod owned;
mod rpc;
mod sampler;
mod strings;
mod tensor_types;
mod vocab;
mod weight_buffers;

pub use backends::{BackendHook, set_backend_hook};
pub use batch::Batch;
pub use context::RawContext;
pub use context_params::{ContextParams, ContextShape, Pooled};
pub use device::{Device, DeviceKind};
pub use graph::{GraphNode, GraphWatcher};
pub use guard::Guardable;
pub(crate) use guard::guarded;
pub use head::RawHead;
pub use llama_cpp_sys_4 as sys;
pub use log::{NO_REASON, with_logged_cause};
pub use model::{Adapter, RawModel, STATE_VERSION};
pub use model_params::{ModelParams, Offload};
pub use mtmd::{Piece, ProjectorParams, RawProjector};
pub use rpc::RpcDevices;
pub use sampler::{Candidate, Chain, Stage};
pub use strings::{c_path, owned_text};
pub use tensor_types::{float_bytes, ggml_type_of, is_tensor_type};
pub use vocab::RawVocab;
pub use weight_buffers::WeightBuffers;
