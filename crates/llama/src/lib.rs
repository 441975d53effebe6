//! Every call into llama.cpp, and the threads that run the `engine` crate's schedulers on it.
//!
//! A [`Blueprint`] leads from a config to an engine. Models and engines are shared by all nodes of a
//! process that ask for the same one.
//!
//! ```no_run
//! use engine::{Generation, Goal, Interrupt, JobEvent, JobRequest, Owner};
//! use llama::{BackendSettings, Blueprint, Companions, ContextSettings, DEFAULT_RPC_TIMEOUT, Kernels, Sampling};
//!
//! let backend = BackendSettings::default();
//! let settings = ContextSettings { context_size: 512, batch_size: 512, backend, lora: Vec::new() };
//! let (path, kernels) = ("model.gguf".into(), Kernels::Auto);
//! let blueprint = Blueprint { path, settings, kernels, rpc_timeout: DEFAULT_RPC_TIMEOUT };
//! let generator = blueprint.generator(&Companions::default())?;
//! let model = &generator.model;
//!
//! let prompt = model.vocab.tokenize_plain("The sea is", true)?.into();
//! let sampler = generator.sampler(&Sampling::default(), None, &prompt, 16)?;
//! let drafting = Default::default();
//! let goal = Goal::Generate(Generation { sampler, max_tokens: 16, taps: None, drafting });
//! let request = JobRequest::new(Owner::unique(), prompt, goal);
//! let job = generator.queue.enqueue(request, Some(&Interrupt::default()))?;
//! while let Some(JobEvent::Token(token)) = job.recv()? {
//!     print!("{}", model.vocab.text(token));
//! }
//! # Ok::<(), engine::EngineError>(())
//! ```

// Only `ffi`, `os` and `cpu` lift this, and `compat` for the released names that need it.
#![deny(unsafe_code)]

mod compat;
mod config;
mod cpu;
mod devices;
mod encoder;
mod ffi;
mod generator;
mod load;
mod memory;
mod model;
mod os;
mod projector;
pub mod shared;

#[doc(hidden)]
pub use compat::*;
pub use config::{
    BackendSettings, CacheType, ContextSettings, GpuOffload, Numa, NumaStrategy, OffloadMode,
};
pub use cpu::kernels::Kernels;
pub use devices::{cpu_variant, describe_machine};
pub use encoder::{Encoder, Framed, Framer, check_length};
pub use ffi::{BackendHook, Batch, Device, GraphNode, GraphWatcher, set_backend_hook, sys};
pub use generator::{
    Companions, DrafterKind, DrafterRequest, Generator, ReasoningBudget, Sampling,
};
pub use load::{Blueprint, DEFAULT_RPC_TIMEOUT, Forecast};
pub use memory::{MemoryPlan, available_memory};
pub use model::{Blocks, Context, ContextShape, Model, Selection, Vocab};
pub use projector::{ImageLimits, MediaChunk, MediaPart, Projector};
