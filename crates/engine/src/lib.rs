//! Decides what a model computes next for many conversations, and reuses what it has computed.
//!
//! Conversations put [`JobRequest`]s in a [`Queue`] and read [`JobEvent`]s from a [`JobHandle`]. One
//! thread drives the [`Scheduler`], which reaches the weights only through the [`Model`] trait.
//!
//! ```
//! use engine::fake::{Fake, Profile};
//! use engine::{Interrupt, JobEvent, Owner, Pending, Scheduler};
//!
//! let fake = Fake::new(Profile::GPU_27B);
//! let mut scheduler = Scheduler::new(fake.model(), fake.info(), fake.clock());
//! let request = fake.request(Owner::unique(), &[7, 8, 9], 2);
//! let job = scheduler.queue().enqueue(request.into(), Some(&Interrupt::default()))?;
//!
//! scheduler.receive(None);
//! while let Pending::Work(priority) = scheduler.pending() {
//!     scheduler.step(priority, &|| false);
//! }
//! assert!(matches!(job.recv()?, Some(JobEvent::Token(_))));
//! # Ok::<(), engine::EngineError>(())
//! ```
//!
//! [`encoding`] is the simpler queue for embeddings and activations, whose texts are read whole.

#![forbid(unsafe_code)]

mod adapters;
mod cache;
mod clock;
mod compat;
mod deadline;
mod drafting;
pub mod encoding;
mod error;
pub mod fake;
mod handle;
mod health;
mod hidden;
mod hints;
mod inbox;
mod job;
mod load;
mod logprobs;
mod media;
mod model;
mod pacing;
mod policy;
mod progress;
mod prompt;
mod queue;
mod request;
mod scheduler;
mod scoring;
mod step;
mod thread;

pub use adapters::AdapterScales;
pub use cache::MAX_CHECKPOINTS;
pub use clock::{Clock, SystemClock};
#[doc(hidden)]
pub use compat::{Event, Request};
pub use drafting::{DraftCost, Drafting, HitRate};
pub use error::EngineError;
pub use grammar::{NativeError, Token};
pub use handle::JobHandle;
pub use health::{Health, with_alarm};
pub use hidden::{HiddenWork, Steering, Tap, TapPlan};
pub use hints::{ClauseDetector, Hints};
pub use load::{Load, Occupancy};
pub use logprobs::Logprobs;
pub use media::{Demand, Media, Need};
pub use model::{Decoded, Drafter, MemoryKind, Model, ModelInfo, Row, RowCost, Sampler, StatePart};
pub use progress::Progress;
pub use prompt::{Cell, Prompt};
pub use queue::Queue;
pub use request::{Finish, Generation, Goal, JobEvent, JobRequest, Owner};
pub use scheduler::{Pending, Priority, Scheduler};
pub use scoring::{Scorer, Scoring};
pub use thread::{Interrupt, catch_panic, spawn};
