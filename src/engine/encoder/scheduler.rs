//! The encoder's thread: packs the texts of all jobs into decodes.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::mpsc::Receiver;

use ndarray::{Array2, s};

use super::Source;
use super::capture::Capture;
use super::job::Job;
use super::setup::Layout;
use crate::engine::cores::{self, Urgency};
use crate::engine::native::{Batch, Context, Decoded, NativeError, guarded, sys};
use crate::engine::settings::ContextSettings;
use crate::engine::{EngineError, catch_panic};

/// llama.cpp pairs up all tokens of a decode and masks most pairs away, so the cost per token grows
/// with the pack. Below this size, reading the weights once for each decode costs more.
const CPU_PACK: usize = 256;
const LEAST_TOKENS_PER_THREAD: usize = 32;
/// While a user waits for another engine, this one gives the cores back sooner.
const CONTENDED_PACK: usize = 32;

/// Some tokens of one text in a decode. Its place in the pack is its sequence.
struct Piece {
    job: usize,
    tokens: Range<usize>,
    rows: Range<usize>,
}

#[derive(Default)]
struct Pack {
    batch: Batch,
    pieces: Vec<Piece>,
    sources: Vec<Source>,
    second_segments: Vec<Range<usize>>,
    /// Its only piece is not the end of its text, so the cache must be kept.
    is_continued: bool,
}

pub struct Scheduler {
    pub layout: Layout,
    context: Context,
    whole_texts: bool,
    pack_size: usize,
    most_texts: usize,
    most_jobs: usize,
    core_policy: cores::Policy,
    /// The first is served first. Only it can be in the middle of a text.
    jobs: VecDeque<Job>,
    /// How many sequences the last decode left in the cache.
    cached_sequences: usize,
}

impl Scheduler {
    pub fn new(
        context: Context,
        layout: Layout,
        settings: &ContextSettings,
        whole_texts: bool,
    ) -> Self {
        let backend = &settings.backend;
        let threads = cores::threads_or(backend.threads_batch, backend.threads());
        let efficient = match context.model.offloaded_layers() {
            0 => CPU_PACK.max(threads * LEAST_TOKENS_PER_THREAD),
            _ => usize::MAX,
        };
        Self {
            layout,
            whole_texts,
            pack_size: efficient
                .min(settings.batch_size)
                .min(context.batch_limit()),
            most_texts: unsafe { sys::llama_n_seq_max(context.as_ptr()) } as usize,
            most_jobs: cores::threads_or(backend.parallel, usize::MAX),
            core_policy: backend.core_policy(),
            context,
            jobs: VecDeque::new(),
            cached_sequences: 0,
        }
    }

    /// Runs until the sender is dropped.
    pub fn run(mut self, inbox: &Receiver<Job>) {
        let health = self.context.model.health.clone();
        while let Ok(job) = inbox.recv() {
            self.jobs.push_back(job);
            let mut urgency = Urgency::claim(&health);
            while !self.jobs.is_empty() {
                let _turn = cores::wait_with_policy(&health, self.core_policy.clone());
                if health.check().is_err() {
                    return;
                }
                drop(urgency);
                let is_contended = Urgency::is_claimed();
                urgency = Urgency::claim(&health);

                self.jobs.extend(inbox.try_iter());
                self.jobs.retain(Job::is_wanted);
                self.step(is_contended);
                self.jobs.retain(Job::is_wanted);
            }
        }
    }

    fn step(&mut self, is_contended: bool) {
        let pack = self.pack(
            match is_contended && self.context.model.offloaded_layers() == 0 {
                true => self.pack_size.min(CONTENDED_PACK),
                false => self.pack_size,
            },
        );
        if pack.pieces.is_empty() {
            return;
        }
        let outcome = catch_panic(|| self.decode(&pack)).map_err(NativeError);
        if let Err(error) = outcome.flatten() {
            for piece in &pack.pieces {
                self.jobs[piece.job].finish(Err(EngineError::Native(error.clone())));
            }
        }
        // The first job goes to the back, so a long list holds up no short one.
        if !pack.is_continued {
            self.jobs.rotate_left(1);
        }
    }

    /// Whole texts up to `size` tokens together, or a longer text alone, in parts if it can be.
    fn pack(&self, size: usize) -> Pack {
        let mut pack = Pack::default();
        'full: for (index, job) in self.jobs.iter().enumerate().take(self.most_jobs) {
            let (first, done) = job.next;
            for text in &job.request.texts[first..] {
                let (row, sequence) = (pack.batch.row_count(), pack.pieces.len());
                let length = text.tokens.len();
                if row > 0 && (row + length > size || sequence == self.most_texts) {
                    break 'full;
                }
                let end = match self.whole_texts {
                    true => length,
                    false => length.min(done + size),
                };
                for position in done..end {
                    (pack.batch).push(text.tokens[position], position, sequence, true);
                }
                let rows = row..pack.batch.row_count();
                if let Some(start) = text.second_segment.filter(|_| self.whole_texts) {
                    pack.second_segments.push(row + start..rows.end);
                }
                for source in &job.request.sources {
                    if !pack.sources.contains(source) {
                        pack.sources.push(*source);
                    }
                }
                pack.pieces.push(Piece {
                    job: index,
                    tokens: done..end,
                    rows,
                });
                pack.is_continued = end < length;
                if done > 0 || pack.is_continued {
                    break 'full;
                }
            }
        }
        pack
    }

    fn decode(&mut self, pack: &Pack) -> Result<(), NativeError> {
        if pack.pieces[0].tokens.start == 0 && self.context.has_memory() {
            (0..self.cached_sequences).for_each(|sequence| self.context.forget(sequence));
        }
        self.cached_sequences = pack.pieces.len();

        let (rows, complete) = (pack.batch.row_count(), Cell::new(false));
        let segments = &pack.second_segments;
        let mut capture = Capture::new(&self.layout, &pack.sources, rows, segments, &complete);
        let is_abandoned = || (pack.pieces.iter()).all(|piece| !self.jobs[piece.job].is_wanted());
        // The blocks above the highest tap are needless, unless later tokens attend to their cache.
        let abort = || complete.get() && !pack.is_continued || is_abandoned();
        let decoded = (self.context).decode(&pack.batch, Some(&mut capture), &abort)?;
        let mut states = capture.finish()?;
        if is_abandoned() {
            return Ok(());
        }
        if decoded == Decoded::Done && pack.sources.contains(&Source::Score) {
            states.push((Source::Score, self.scores(pack)?));
        }
        self.check_finite(&states)?;

        for piece in &pack.pieces {
            let job = &mut self.jobs[piece.job];
            let own_rows = |source: &Source| {
                let found = states.iter().find(|(read, _)| read == source);
                found
                    .map(|(_, states)| states.slice(s![piece.rows.clone(), ..]))
                    .ok_or_else(|| NativeError(format!("{source:?} was not computed")))
            };
            let states: Result<Vec<_>, _> = job.request.sources.iter().map(own_rows).collect();
            job.advance(piece.tokens.clone(), &states?);
        }
        Ok(())
    }

    fn check_finite(&mut self, states: &[(Source, Array2<f32>)]) -> Result<(), NativeError> {
        // A sum is far quicker than a test of each value, and any NaN or infinity shows in it.
        if states.iter().all(|(_, states)| states.sum().is_finite()) {
            return Ok(());
        }
        // Masking a cell multiplies it by 0, so a NaN left in the cache would spoil later texts.
        let memory = unsafe { sys::llama_get_memory(self.context.as_ptr()) };
        unsafe { guarded!(sys::llama_memory_clear(memory, true)) }?;
        Err(NativeError(
            "the model computed NaN or infinite values; if they overflow its cache, set \
             backend.cache_type_k and cache_type_v to \"f32\""
                .into(),
        ))
    }

    /// Each text's score, in the row of its last token.
    fn scores(&self, pack: &Pack) -> Result<Array2<f32>, NativeError> {
        let mut scores = Array2::zeros((pack.batch.row_count(), 1));
        for (sequence, piece) in (0..).zip(&pack.pieces) {
            let context = self.context.as_ptr();
            let classes = unsafe { guarded!(sys::llama_get_embeddings_seq(context, sequence)) }?;
            let first = NonNull::new(classes)
                .ok_or_else(|| NativeError("the model gave no score".into()))?;
            // SAFETY: a ranking context holds at least one class for each sequence.
            scores[[piece.rows.end - 1, 0]] = unsafe { first.read() };
        }
        Ok(scores)
    }
}
