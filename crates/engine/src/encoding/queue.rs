//! Packs the texts of all jobs into batches, and hands each job its rows of the result.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use grammar::NativeError;
use ndarray::{Array2, Axis};

use super::{Job, Source};
use crate::Row;

/// For each source of a pack, a matrix with a row for each token.
pub type States = Vec<(Source, Array2<f32>)>;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Every token sees every other, so a text cannot be split over batches.
    pub whole_texts: bool,
    pub max_texts: usize,
    pub max_jobs: usize,
}

/// Some tokens of one text in a batch. Its place in the pack is its slot.
struct Piece {
    job: usize,
    tokens: Range<usize>,
    rows: Range<usize>,
}

#[derive(Default)]
pub struct Pack {
    pub rows: Vec<Row>,
    pub sources: Vec<Source>,
    /// The rows of the second text of each pair.
    pub second_segments: Vec<Range<usize>>,
    /// Its only piece is not the end of its text, so the cache must be kept.
    pub is_continued: bool,
    pieces: Vec<Piece>,
}

impl Pack {
    /// The last row of each slot.
    pub fn last_rows(&self) -> impl ExactSizeIterator<Item = usize> {
        self.pieces.iter().map(|piece| piece.rows.end - 1)
    }
}

pub struct Queue {
    limits: Limits,
    /// The first is served first. Only it can be in the middle of a text.
    jobs: VecDeque<Job>,
}

impl Queue {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            jobs: VecDeque::new(),
        }
    }

    pub fn push(&mut self, job: Job) {
        self.jobs.push_back(job);
    }

    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    /// Whole texts up to `size` tokens together, or a longer text alone, in parts if it can be.
    pub fn pack(&mut self, size: usize) -> Option<Pack> {
        self.jobs.retain(Job::is_wanted);
        let mut pack = Pack::default();
        'full: for (index, job) in self.jobs.iter().enumerate().take(self.limits.max_jobs) {
            let (first, done) = job.next;
            for text in &job.request.texts[first..] {
                let (row, slot, length) = (pack.rows.len(), pack.pieces.len(), text.tokens.len());
                if row > 0 && (row + length > size || slot == self.limits.max_texts) {
                    break 'full;
                }
                let end = if self.limits.whole_texts {
                    length
                } else {
                    length.min(done + size)
                };
                pack.rows.extend((done..end).map(|position| Row {
                    token: text.tokens[position],
                    position,
                    slot,
                    is_output: true,
                }));
                let rows = row..pack.rows.len();
                if let Some(start) = text.second_segment.filter(|_| self.limits.whole_texts) {
                    pack.second_segments.push(row + start..rows.end);
                }
                for source in &job.request.sources {
                    if !pack.sources.contains(source) {
                        pack.sources.push(*source);
                    }
                }
                job.progress.begin(Instant::now());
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
        (!pack.pieces.is_empty()).then_some(pack)
    }

    /// Whether all jobs of the pack were interrupted.
    pub fn is_abandoned(&self, pack: &Pack) -> bool {
        (pack.pieces.iter()).all(|piece| !self.jobs[piece.job].is_wanted())
    }

    /// Takes in what the last pack gave.
    pub fn complete(&mut self, pack: &Pack, states: Result<States, NativeError>) {
        if let Err(error) = states.and_then(|states| self.distribute(pack, &states)) {
            for piece in &pack.pieces {
                self.jobs[piece.job].finish(Err(error.clone().into()));
            }
        }
        // The first job goes to the back, so a long list holds up no short one.
        if !pack.is_continued {
            self.jobs.rotate_left(1);
        }
        self.jobs.retain(Job::is_wanted);
    }

    fn distribute(&mut self, pack: &Pack, states: &States) -> Result<(), NativeError> {
        if self.is_abandoned(pack) {
            return Ok(());
        }
        for piece in &pack.pieces {
            let job = &mut self.jobs[piece.job];
            let own_rows = |source: &Source| {
                let found = states.iter().find(|(read, _)| read == source);
                found
                    .map(|(_, states)| states.slice_axis(Axis(0), piece.rows.clone().into()))
                    .ok_or_else(|| NativeError(format!("{source:?} was not computed")))
            };
            let states: Result<Vec<_>, _> = job.request.sources.iter().map(own_rows).collect();
            job.advance(piece.tokens.clone(), &states?);
        }
        Ok(())
    }
}
