//! The engine that reads texts whole, for embeddings, reranking and activations: one thread and
//! context for all conversations on a model.

mod capture;
mod framing;
mod job;
mod scheduler;
mod setup;

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use ndarray::Array2;

pub use framing::{Framed, Framer};
pub use job::{Pooling, Request, Source, Text};

use super::blocks::Blocks;
use super::native::Model;
use super::settings::ContextSettings;
use super::{EngineError, Interrupt, shared};
use job::Job;

const HEALTH_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// 512 MiB of results for one request.
const MOST_VALUES: usize = 1 << 27;

pub fn check_length(tokens: usize, limit: usize) -> Result<(), EngineError> {
    match tokens {
        0 => Err(EngineError::Unsupported("the text has no tokens".into())),
        _ if tokens > limit => Err(EngineError::TooLong { tokens, limit }),
        _ => Ok(()),
    }
}

pub struct Encoder {
    pub model: Arc<Model>,
    /// The most tokens of one text.
    pub context_size: usize,
    /// Whether it gives [`Source::Score`], in place of [`Source::Embedding`].
    pub reranks: bool,
    pub blocks: Blocks,
    embedding_size: usize,
    /// Dropping the sender stops the thread.
    running: Option<(Sender<Job>, JoinHandle<()>)>,
}

impl Encoder {
    /// Starts the engine for these settings, or finds it running. `as_reranker` is for files that
    /// hold a classifier and do not say so.
    pub fn shared(
        model: &Arc<Model>,
        settings: &ContextSettings,
        as_reranker: bool,
    ) -> Result<Arc<Self>, EngineError> {
        let reranks = as_reranker || setup::is_reranker(model);
        let key = format!("encoder {} {} {reranks}", model.key, settings.key());
        shared::get_or_build(&key, || {
            let scheduler = setup::build(model, settings, reranks)?;
            let blocks = scheduler.layout.blocks.clone();
            let embedding_size = scheduler.layout.embedding_size;
            let (sender, jobs) = channel();
            let thread = super::spawn("llama-encoder", move || scheduler.run(&jobs))?;
            Ok(Self {
                model: model.clone(),
                context_size: settings.context_size,
                reranks,
                blocks,
                embedding_size,
                running: Some((sender, thread)),
            })
        })
    }

    /// The pooling that the model was trained with, if its file says.
    pub fn own_pooling(&self) -> Option<Pooling> {
        setup::own_pooling(&self.model)
    }

    pub fn width_of(&self, source: Source) -> usize {
        match source {
            Source::Block(_) => self.blocks.width,
            Source::Embedding => self.embedding_size,
            Source::Score => 1,
        }
    }

    /// For each source, a matrix with a row for each text, or for each token if nothing is pooled.
    /// `None` once the call was interrupted.
    pub fn encode(
        &self,
        request: Request,
        interrupt: &Interrupt,
    ) -> Result<Option<Vec<Array2<f32>>>, EngineError> {
        self.model.health.check()?;
        (request.texts.iter())
            .try_for_each(|text| check_length(text.tokens.len(), self.context_size))?;
        let rows = request.row_count();
        let widths = request.sources.iter().map(|&source| self.width_of(source));
        let values = rows.saturating_mul(widths.clone().sum());
        if values > MOST_VALUES {
            return Err(EngineError::Unsupported(format!(
                "the result would hold {values} values, and the limit is {MOST_VALUES}; \
                 send fewer texts at a time"
            )));
        }
        let results = widths.map(|width| Array2::zeros((rows, width))).collect();
        if values == 0 {
            return Ok(Some(results));
        }

        let (job, outcome) = Job::new(request, results, interrupt);
        if let Some((jobs, _)) = &self.running {
            let _ = jobs.send(job);
        }
        loop {
            match outcome.recv_timeout(HEALTH_CHECK_INTERVAL) {
                Ok(outcome) => return outcome.map(Some),
                Err(_) if interrupt.is_raised() => return Ok(None),
                Err(RecvTimeoutError::Timeout) => self.model.health.check()?,
                Err(RecvTimeoutError::Disconnected) => {
                    self.model.health.check()?;
                    return Err(EngineError::Internal("the engine dropped the job".into()));
                }
            }
        }
    }
}

impl Drop for Encoder {
    fn drop(&mut self) {
        // The thread of a lost model never returns.
        if let (Some((jobs, thread)), Ok(())) = (self.running.take(), self.model.health.check()) {
            drop(jobs);
            let _ = thread.join();
        }
    }
}
