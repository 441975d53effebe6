//! The encoder's thread: decodes the packs of its queue, each with a lease on the cores.

use std::cell::Cell;
use std::sync::mpsc::Receiver;

use engine::encoding::{Job, Limits, Pack, Queue, Source, States};
use engine::{Decoded, NativeError, catch_panic};
use ndarray::Array2;

use super::capture::Capture;
use super::layout::Layout;
use crate::config::ContextSettings;
use crate::cpu::threads::{self, Policy};
use crate::ffi::Batch;
use crate::model::Context;

/// llama.cpp pairs up all tokens of a decode and masks most pairs away, so the cost per token grows
/// with the pack. Below this size, reading the weights once for each decode costs more.
const CPU_PACK: usize = 256;
const MIN_TOKENS_PER_THREAD: usize = 32;
/// While a user waits for another engine, this one gives the cores back sooner.
const CONTENDED_PACK: usize = 32;

pub struct Worker {
    pub layout: Layout,
    context: Context,
    queue: Queue,
    pack_size: usize,
    core_policy: Policy,
    /// How many sequences the last decode left in the cache.
    cached_sequences: usize,
}

impl Worker {
    pub fn new(
        context: Context,
        layout: Layout,
        settings: &ContextSettings,
        whole_texts: bool,
    ) -> Self {
        let backend = &settings.backend;
        let efficient = match context.model.offloaded_layers() {
            0 => CPU_PACK.max(backend.batch_threads() * MIN_TOKENS_PER_THREAD),
            _ => usize::MAX,
        };
        let limits = Limits {
            whole_texts,
            max_texts: context.raw.sequence_limit(),
            max_jobs: threads::threads_or(backend.parallel, usize::MAX),
        };
        Self {
            layout,
            queue: Queue::new(limits),
            pack_size: efficient
                .min(settings.batch_size)
                .min(context.batch_limit()),
            core_policy: backend.core_policy(context.model.lane()),
            context,
            cached_sequences: 0,
        }
    }

    /// Runs until the sender is dropped.
    pub fn run(mut self, inbox: &Receiver<Job>) {
        let health = self.context.model.health.clone();
        let lane = self.core_policy.lane;
        while let Ok(job) = inbox.recv() {
            self.queue.push(job);
            let mut urgency = lane.claim(&health);
            while !self.queue.is_empty() {
                let _lease = threads::lease(&health, self.core_policy.clone());
                if health.check().is_err() {
                    return;
                }
                drop(urgency);
                let is_contended = lane.is_claimed();
                urgency = lane.claim(&health);

                inbox.try_iter().for_each(|job| self.queue.push(job));
                self.step(is_contended);
            }
        }
    }

    fn step(&mut self, is_contended: bool) {
        let size = if is_contended && self.context.model.offloaded_layers() == 0 {
            self.pack_size.min(CONTENDED_PACK)
        } else {
            self.pack_size
        };
        if let Some(pack) = self.queue.pack(size) {
            let states = catch_panic(|| self.decode(&pack)).map_err(NativeError);
            self.queue.complete(&pack, states.flatten());
        }
    }

    fn decode(&mut self, pack: &Pack) -> Result<States, NativeError> {
        if pack.rows[0].position == 0 && self.context.has_memory() {
            (0..self.cached_sequences).for_each(|sequence| self.context.forget(sequence));
        }
        self.cached_sequences = pack.last_rows().len();

        let (batch, complete) = (Batch::from(&pack.rows[..]), Cell::new(false));
        let (rows, segments) = (pack.rows.len(), &pack.second_segments);
        let mut capture = Capture::new(&self.layout, &pack.sources, rows, segments, &complete);
        // The blocks above the highest tap are not needed, unless later tokens attend to their cache.
        let abort = || complete.get() && !pack.is_continued || self.queue.is_abandoned(pack);
        let decoded = self.context.decode(&batch, Some(&mut capture), &abort)?;
        let mut states = capture.finish()?;
        if decoded == Decoded::Done && pack.sources.contains(&Source::Score) {
            states.push((Source::Score, self.scores(pack)?));
        }
        self.check_finite(&states)?;
        Ok(states)
    }

    fn check_finite(&mut self, states: &States) -> Result<(), NativeError> {
        // A sum is far quicker than a test of each value, and any NaN or infinity shows in it.
        if states.iter().all(|(_, states)| states.sum().is_finite()) {
            return Ok(());
        }
        // Masking a cell multiplies it by 0, so a NaN left in the cache would spoil later texts.
        self.context.raw.erase();
        Err(NativeError(
            "the model computed NaN or infinite values; if they overflow its cache, set \
             backend.cache_type_k and cache_type_v to \"f32\""
                .into(),
        ))
    }

    /// Each text's score, in the row of its last token.
    fn scores(&self, pack: &Pack) -> Result<Array2<f32>, NativeError> {
        let mut scores = Array2::zeros((pack.rows.len(), 1));
        for (sequence, row) in (0..).zip(pack.last_rows()) {
            scores[[row, 0]] = self.context.raw.score(sequence)?;
        }
        Ok(scores)
    }
}
