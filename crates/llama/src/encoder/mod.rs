//! The engine that reads texts whole, for embeddings, reranking and activations: one thread and
//! context for all conversations on a model.

mod capture;
mod framing;
mod layout;
mod setup;
mod worker;

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use engine::encoding::{Job, Pooling, Request, Source};
use engine::{EngineError, Interrupt, Load};
use ndarray::Array2;

use crate::config::ContextSettings;
use crate::memory::{MemoryPlan, Workload};
use crate::model::{Blocks, Model};
use crate::shared;

pub use framing::{Framed, Framer};
pub(crate) use setup::Encoding;

/// 512 MiB of results for one request.
const MAX_VALUES: usize = 1 << 27;

pub fn check_length(tokens: usize, limit: usize) -> Result<(), EngineError> {
    match tokens {
        0 => Err(EngineError::Unsupported("the text has no tokens".into())),
        _ if tokens > limit => Err(EngineError::TooLong { tokens, limit }),
        _ => Ok(()),
    }
}

#[non_exhaustive]
pub struct Encoded {
    pub states: Vec<Array2<f32>>,
    /// How long the request waited for the engine.
    pub queue_time: Duration,
}

pub struct Encoder {
    pub model: Arc<Model>,
    /// The most tokens of one text.
    pub context_size: usize,
    /// Whether it gives [`Source::Score`], in place of [`Source::Embedding`].
    pub reranks: bool,
    pub blocks: Blocks,
    pub memory: MemoryPlan,
    pub load: Arc<Load>,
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
        let settings = &model.usable(settings);
        let work = Encoding::new(settings, as_reranker);
        let (reranks, key) = (
            work.reranks(model),
            format!("{} {}", work.key(model), model.key),
        );
        shared::get_or_build(&key, || {
            let (worker, memory) = setup::build(model, work)?;
            let blocks = worker.layout.blocks.clone();
            let embedding_size = worker.layout.embedding_size;
            let (sender, jobs) = channel();
            let span = model.engine_span();
            let thread =
                engine::spawn("llama-encoder", move || span.in_scope(|| worker.run(&jobs)))?;
            Ok(Self {
                model: model.clone(),
                context_size: settings.context_size,
                reranks,
                blocks,
                memory,
                load: Arc::default(),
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
        Ok(self.encode_timed(request, interrupt)?.map(|it| it.states))
    }

    /// As [`Self::encode`].
    pub fn encode_timed(
        &self,
        request: Request,
        interrupt: &Interrupt,
    ) -> Result<Option<Encoded>, EngineError> {
        self.model.health.check()?;
        (request.texts.iter())
            .try_for_each(|text| check_length(text.tokens.len(), self.context_size))?;
        let rows = request.row_count();
        let widths = request.sources.iter().map(|&source| self.width_of(source));
        let values = rows.saturating_mul(widths.clone().sum());
        if values > MAX_VALUES {
            return Err(EngineError::Unsupported(format!(
                "the result would hold {values} values, and the limit is {MAX_VALUES}; \
                 send fewer texts at a time"
            )));
        }
        let results = widths.map(|width| Array2::zeros((rows, width))).collect();
        if values == 0 {
            return Ok(Some(Encoded {
                states: results,
                queue_time: Duration::ZERO,
            }));
        }

        let (job, handle) = Job::new(request, results, interrupt);
        let progress = job.count_in(&self.load);
        if let Some((jobs, _)) = &self.running {
            let _ = jobs.send(job);
        }
        Ok(handle.wait(&self.model.health)?.map(|states| Encoded {
            states,
            queue_time: progress.queue_time().unwrap_or_default(),
        }))
    }
}

impl Drop for Encoder {
    fn drop(&mut self) {
        // The thread of a lost model may never return.
        if let (Some((jobs, thread)), Ok(())) = (self.running.take(), self.model.health.check()) {
            drop(jobs);
            let _ = thread.join();
        }
    }
}
