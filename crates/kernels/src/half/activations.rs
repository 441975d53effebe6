//! Activations as 16-bit integers, in the order in which a product reads them.

use std::ops::Range;

use super::segments::{Segments, Values, round};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Isa, Op, Scratch, Tensor};

/// The tokens that are multiplied at once.
pub(super) const TILE: usize = 5;
/// With fewer, rounding the weights costs more than it saves.
const MIN_TOKENS: usize = 12;
const TOKENS_PER_CHUNK: usize = 8;

/// The first segment of each token, then the second, and so on.
#[derive(Clone, Copy)]
pub struct HalfActivations {
    pub(super) isa: Isa,
    pub(super) source: Tensor,
    pub(super) segments: Segments,
    /// In whole tiles. What is past the last token holds any numbers.
    room: usize,
    memory: *mut i32,
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for HalfActivations {}

impl HalfActivations {
    /// Also gives the operation that fills them. `None` for a few tokens, and unless the rows are
    /// whole vectors of f32.
    pub fn of(isa: Isa, source: Tensor, scratch: &mut Scratch) -> Option<(Self, Box<dyn Op>)> {
        let segments = Segments::of(isa, source.shape[0])?;
        (source.has_f32_rows() && source.row_count() >= MIN_TOKENS).then(|| {
            let room = source.row_count().next_multiple_of(TILE);
            let activations = Self {
                isa,
                source,
                segments,
                room,
                memory: scratch.get(segments.count * room * (segments.words + 1)),
            };
            (activations, activations.on(isa))
        })
    }

    pub fn source(&self) -> Tensor {
        self.source
    }

    #[inline(always)]
    pub(super) fn words(&self, segment: usize, token: usize) -> *mut i32 {
        (self.memory).wrapping_add((segment * self.room + token) * self.segments.words)
    }

    #[inline(always)]
    pub(super) fn scale(&self, segment: usize, token: usize) -> *mut f32 {
        let scales = self.words(self.segments.count, 0).cast::<f32>();
        scales.wrapping_add(segment * self.room + token)
    }

    pub(super) fn extent(&self) -> Range<usize> {
        self.memory.addr()..self.scale(self.segments.count, 0).addr()
    }
}

impl Values for *const f32 {
    #[inline(always)]
    unsafe fn load<S: Simd>(self, s: S, at: usize) -> S::F {
        // SAFETY: the caller vouches for the row.
        unsafe { s.load(self.add(at)) }
    }
}

impl Work for HalfActivations {
    fn chunks(&self) -> usize {
        self.source.row_count().div_ceil(TOKENS_PER_CHUNK)
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.source.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.extent()]
    }
}

impl Kernel for HalfActivations {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        for token in (chunk * TOKENS_PER_CHUNK..self.source.row_count()).take(TOKENS_PER_CHUNK) {
            let row: *const f32 = self.source.row(self.source.place(token));
            for segment in 0..self.segments.count {
                let to = (self.words(segment, token), self.segments.words);
                // SAFETY: the segment lies in its row, and the memory has room for each.
                unsafe {
                    *self.scale(segment, token) = round(s, row, self.segments.columns(segment), to);
                }
            }
        }
    }
}
