//! Reads one number from the logits that follow a cell of a job's prompt.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

/// Is given the logits, on the engine's thread.
pub type Scorer = Box<dyn FnOnce(&[f32]) -> f32 + Send>;

/// Logits are not cached, so the job decodes `cell` even if a slot holds it.
pub struct Scoring {
    pub cell: usize,
    pub scorer: Scorer,
}

/// A [`Scoring`] whose cell has not been decoded yet.
pub(crate) struct PendingScore {
    pub cell: usize,
    scorer: Scorer,
    result: SyncSender<f32>,
}

impl PendingScore {
    pub fn new(Scoring { cell, scorer }: Scoring) -> (Self, Receiver<f32>) {
        let (result, receiver) = sync_channel(1);
        let pending = Self {
            cell,
            scorer,
            result,
        };
        (pending, receiver)
    }

    /// Logits that overflowed give no score.
    pub fn settle(self, logits: &[f32]) {
        let score = (self.scorer)(logits);
        if score.is_finite() {
            let _ = self.result.send(score);
        }
    }
}
