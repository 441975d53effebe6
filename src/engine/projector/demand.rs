//! Who wants a chunk encoded, which decides whether the encode hurries, yields or stops.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

/// A job whose prompt holds the chunk.
pub trait Consumer: Send + Sync {
    fn is_cancelled(&self) -> bool;
    fn is_urgent(&self) -> bool;
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Need {
    None,
    Background,
    Urgent,
}

#[derive(Default)]
pub struct Demand(Mutex<Vec<Weak<dyn Consumer>>>);

impl Demand {
    pub fn add(&self, consumer: &Arc<dyn Consumer>) {
        let mut consumers = self.0.lock();
        consumers.retain(|consumer| consumer.strong_count() > 0);
        consumers.push(Arc::downgrade(consumer));
    }

    /// An encode that no job ever asked for was asked for directly, and is urgent.
    pub fn need(&self) -> Need {
        let need = |consumer: &Weak<dyn Consumer>| match consumer.upgrade() {
            Some(job) if job.is_cancelled() => Need::None,
            Some(job) if job.is_urgent() => Need::Urgent,
            Some(_) => Need::Background,
            None => Need::None,
        };
        self.0.lock().iter().map(need).max().unwrap_or(Need::Urgent)
    }
}
