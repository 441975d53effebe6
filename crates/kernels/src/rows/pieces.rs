//! Cuts a tensor's rows into chunks, and rows into vectors.

use std::ops::Range;

use crate::Tensor;
use crate::simd::Simd;

const VALUES_PER_CHUNK: usize = 8192;

/// Several short rows, or a part of a long one, for each chunk.
#[derive(Clone, Copy)]
pub struct Pieces {
    rows: usize,
    width: usize,
    rows_per_chunk: usize,
    parts: usize,
}

impl Pieces {
    pub fn of(tensor: &Tensor) -> Self {
        Self {
            parts: tensor.shape[0].div_ceil(VALUES_PER_CHUNK),
            ..Self::whole_rows_of(tensor)
        }
    }

    pub fn whole_rows_of(tensor: &Tensor) -> Self {
        let (rows, width) = (tensor.row_count(), tensor.shape[0]);
        Self {
            rows,
            width,
            rows_per_chunk: (VALUES_PER_CHUNK / width.max(1)).max(1),
            parts: 1,
        }
    }

    pub fn count(&self) -> usize {
        self.rows.div_ceil(self.rows_per_chunk) * self.parts
    }

    /// Its rows and its columns.
    #[inline(always)]
    pub fn get(&self, chunk: usize) -> (Range<usize>, Range<usize>) {
        let (top, left) = (
            chunk / self.parts * self.rows_per_chunk,
            chunk % self.parts * VALUES_PER_CHUNK,
        );
        let right = if self.parts == 1 {
            self.width
        } else {
            self.width.min(left + VALUES_PER_CHUNK)
        };
        (top..self.rows.min(top + self.rows_per_chunk), left..right)
    }
}

/// Whether `output` can be written while `input` is read, row by row, by several threads.
pub fn may_share(input: &Tensor, output: &Tensor) -> bool {
    let (a, b) = (input.extent(), output.extent());
    input == output || a.end <= b.start || b.end <= a.start
}

/// A vector of which only `count` values exist. The rest are 0.
///
/// # Safety
/// `count` values, or a whole vector if that is fewer, must be readable.
#[inline(always)]
pub unsafe fn load<S: Simd>(s: S, from: *const f32, count: usize) -> S::F {
    // SAFETY: the caller vouches for the memory, and a vector is as many floats as it has lanes.
    unsafe {
        if count >= S::LANES {
            return s.load(from);
        }
        let mut vector = s.zero();
        from.copy_to_nonoverlapping((&raw mut vector).cast(), count);
        vector
    }
}

/// # Safety
/// As for [`load`], but writable.
#[inline(always)]
pub unsafe fn store<S: Simd>(s: S, to: *mut f32, count: usize, vector: S::F) {
    // SAFETY: as in `load`.
    unsafe {
        if count >= S::LANES {
            s.store(to, vector);
        } else {
            to.copy_from_nonoverlapping((&raw const vector).cast(), count);
        }
    }
}
