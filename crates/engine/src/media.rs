//! Images and audio in a prompt, and who wants them encoded.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::{EngineError, Progress};

/// A run of cells that come from a projector and not from tokens.
pub trait Media: Any + Send + Sync {
    fn cells(&self) -> usize;

    /// Fewer than the cells, on models that place an image's cells in two dimensions.
    fn positions(&self) -> usize;

    /// Equal for equal content, and different from every token.
    fn id(&self) -> u64;

    /// Whether encoding is over, well or badly.
    fn is_ready(&self) -> bool;

    fn is_encoding(&self) -> bool;

    /// Must return at once: an encode takes seconds, during which other jobs go on.
    fn start_encoding(self: Arc<Self>, batch_size: usize) -> Result<(), EngineError>;

    fn demand(&self) -> &Demand;
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Need {
    None,
    Background,
    Urgent,
}

/// The jobs whose prompts hold some media. They decide whether its encode hurries, yields or stops.
#[derive(Default)]
pub struct Demand(Mutex<Vec<Weak<Progress>>>);

impl Demand {
    pub(crate) fn add(&self, job: &Arc<Progress>) {
        let mut jobs = self.0.lock();
        jobs.retain(|job| job.strong_count() > 0);
        jobs.push(Arc::downgrade(job));
    }

    /// An encode that no job ever asked for was asked for directly, and is urgent.
    pub fn need(&self) -> Need {
        let need = |job: &Weak<Progress>| match job.upgrade() {
            Some(job) if job.is_cancelled() => Need::None,
            Some(job) if job.is_urgent() => Need::Urgent,
            Some(_) => Need::Background,
            None => Need::None,
        };
        self.0.lock().iter().map(need).max().unwrap_or(Need::Urgent)
    }
}
