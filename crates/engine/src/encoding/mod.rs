//! The queue of an encoder: texts of many jobs are packed into batches, and their states pooled.

mod job;
mod queue;
mod request;

pub use job::{Job, JobHandle};
pub use queue::{Limits, Pack, Queue, States};
pub use request::{Pooling, Request, Source, Text};
