//! Every call into llama.cpp, and the threads that run the `engine` crate's schedulers on it.
//!
//! A call that can throw or assert goes through `guarded!`, so nothing here aborts the host.
//! Models and engines are shared by all nodes of a process that ask for the same one.
//!
//! ```no_run
//! use engine::{Event, Generation, Goal, Interrupt, Owner, Request};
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
//! let (owner, hints) = (Owner::unique(), Default::default());
//! let request = Request { owner, prompt, steering: None, goal, hints };
//! let job = generator.queue.submit(request, Some(&Interrupt::default()))?;
//! while let Some(Event::Token(token)) = job.next_event()? {
//!     print!("{}", model.vocab.text(token));
//! }
//! # Ok::<(), engine::EngineError>(())
//! ```

mod backends;
mod batch;
mod blocks;
mod blueprint;
mod cgroup;
mod compat;
mod context;
mod context_params;
pub mod cores;
mod cpu_kernels;
mod device;
mod encoder;
mod exit;
mod forecast;
mod generator;
mod graph;
mod guard;
mod huge_pages;
mod log;
mod memory;
mod model;
mod pages;
mod pieces;
mod placement;
mod plan;
mod projector;
mod settings;
pub mod shared;
mod spec;
mod standalone;
mod state_layout;
mod strings;
mod vocab;

pub use backends::{BackendHook, cpu_variant, describe_machine, set_backend_hook};
pub use batch::Batch;
pub use blocks::{Blocks, Selection};
pub use blueprint::{Blueprint, DEFAULT_RPC_TIMEOUT};
pub use context::Context;
pub use context_params::ContextShape;
pub use cpu_kernels::Kernels;
pub use device::Device;
pub use encoder::{Encoder, Framed, Framer, check_length};
pub use exit::{is_exiting, stop_calls_at_exit};
pub use forecast::Forecast;
pub use generator::{Companions, DrafterKind, DrafterRequest, Generator, Sampling};
pub use graph::{GraphNode, GraphWatcher};
pub use guard::Guardable;
use guard::guarded;
pub use huge_pages::WeightBuffers;
pub use llama_cpp_sys_4 as sys;
pub use log::with_logged_cause;
pub use memory::available_memory;
pub use model::Model;
pub use plan::MemoryPlan;
pub use projector::{ImageLimits, MediaChunk, MediaPart, Projector};
pub use settings::{
    BackendSettings, CacheType, ContextSettings, GpuOffload, Numa, NumaStrategy, OffloadMode,
};
pub use standalone::ModelRequest;
pub use strings::{c_path, owned_text};
pub use vocab::Vocab;
