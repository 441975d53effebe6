//! One request for the encoder, and the pooling of its results as they come.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Instant;

use ndarray::{Array2, ArrayView2, Axis};

use super::{Pooling, Request};
use crate::health::HEALTH_CHECK_INTERVAL;
use crate::{EngineError, Health, Interrupt, Load, Progress};

type Outcome = Result<Vec<Array2<f32>>, EngineError>;

pub struct Job {
    pub(super) request: Request,
    /// The first text that is not done, and how many of its tokens are.
    pub(super) next: (usize, usize),
    pub(super) progress: Arc<Progress>,
    tokens_done: usize,
    results: Vec<Array2<f32>>,
    outcome: Option<Sender<Outcome>>,
}

impl Job {
    /// `results` has a zeroed matrix for each source.
    pub fn new(
        request: Request,
        results: Vec<Array2<f32>>,
        interrupt: &Interrupt,
    ) -> (Self, JobHandle) {
        let (sender, outcome) = channel();
        let progress = Arc::new(Progress::default());
        progress.wait_from(Instant::now(), interrupt);
        let job = Self {
            request,
            next: (0, 0),
            progress: progress.clone(),
            tokens_done: 0,
            results,
            outcome: Some(sender),
        };
        (job, JobHandle { outcome, progress })
    }

    /// Counts it in an engine's load until it ends.
    pub fn count_in(&self, load: &Load) -> Arc<Progress> {
        load.add(&self.progress);
        self.progress.clone()
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.outcome.is_some() && !self.progress.is_cancelled()
    }

    /// Takes in the next `tokens` of the current text. `states` has a matrix for each source.
    pub(super) fn advance(&mut self, tokens: Range<usize>, states: &[ArrayView2<f32>]) {
        let text = self.next.0;
        let length = self.request.texts[text].tokens.len();
        for (result, states) in self.results.iter_mut().zip(states) {
            match self.request.pooling {
                Pooling::Mean => {
                    let sum = states.sum_axis(Axis(0));
                    result.row_mut(text).scaled_add(1.0 / length as f32, &sum);
                }
                Pooling::First if tokens.start > 0 => {}
                Pooling::First => result.row_mut(text).assign(&states.row(0)),
                Pooling::Last => result.row_mut(text).assign(&states.row(states.nrows() - 1)),
                Pooling::None => {
                    let rows = self.tokens_done..self.tokens_done + tokens.len();
                    result.slice_axis_mut(Axis(0), rows.into()).assign(states);
                }
            }
        }
        self.tokens_done += tokens.len();
        self.next = if tokens.end == length {
            (text + 1, 0)
        } else {
            (text, tokens.end)
        };
        if self.next.0 == self.request.texts.len() {
            let results = std::mem::take(&mut self.results);
            self.finish(Ok(results));
        }
    }

    pub(super) fn finish(&mut self, outcome: Outcome) {
        if let Some(sender) = self.outcome.take() {
            self.progress.is_done.store(true, Ordering::SeqCst);
            let _ = sender.send(outcome);
        }
    }
}

pub struct JobHandle {
    outcome: Receiver<Outcome>,
    progress: Arc<Progress>,
}

impl JobHandle {
    /// `None` once the job was interrupted.
    pub fn wait(self, health: &Health) -> Result<Option<Vec<Array2<f32>>>, EngineError> {
        loop {
            match self.outcome.recv_timeout(HEALTH_CHECK_INTERVAL) {
                Ok(outcome) => return outcome.map(Some).map_err(|error| health.cause_of(error)),
                Err(_) if self.progress.is_cancelled() => return Ok(None),
                Err(RecvTimeoutError::Timeout) => health.check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(health.cause_of(EngineError::job_dropped()));
                }
            }
        }
    }
}
