//! Cuts a row into segments, and rounds one to 16-bit integers.

use std::ops::Range;

use crate::Isa;
use crate::simd::Simd;

/// A panel of weights with this many columns stays in the L1 cache.
pub(super) const MAX_VALUES: usize = 512;
/// The dot product of two vectors of this length fits in 31 bits, with their rounding.
const LENGTH: f32 = 46_000.0;
const PEAK: f32 = 32_700.0;

#[derive(Clone, Copy)]
pub(super) struct Segments {
    pub count: usize,
    /// Of each, with two values in a word. The last may end in zeros.
    pub words: usize,
    columns: usize,
}

impl Segments {
    /// `None` unless a row is whole vectors.
    pub fn of(isa: Isa, columns: usize) -> Option<Self> {
        let count = columns.div_ceil(MAX_VALUES);
        (count > 0 && columns.is_multiple_of(isa.lanes())).then(|| Self {
            count,
            words: columns.div_ceil(2 * count).next_multiple_of(isa.lanes()),
            columns,
        })
    }

    #[inline(always)]
    pub fn columns(&self, index: usize) -> Range<usize> {
        2 * self.words * index..self.columns.min(2 * self.words * (index + 1))
    }
}

/// A row of some type.
pub(super) trait Values: Copy {
    /// # Safety
    /// A vector's worth must be readable from column `at` on.
    unsafe fn load<S: Simd>(self, s: S, at: usize) -> S::F;
}

/// Gives the scale, which is not finite if a value is not. A word pairs values that are a vector
/// apart: any order will do that both sides keep.
///
/// # Safety
/// The columns must be whole vectors of the row, and `words` must be writable at `to`.
#[inline(always)]
pub(super) unsafe fn round<S: Simd>(
    s: S,
    row: impl Values,
    columns: Range<usize>,
    (to, words): (*mut i32, usize),
) -> f32 {
    // SAFETY: the caller vouches for both.
    unsafe {
        // Squares that are too small to count must not make the length seem less.
        let (mut squares, mut peak) = (s.splat(1e-30), s.splat(1e-30));
        for at in (0..words).step_by(S::LANES) {
            let [a, b] = pair(s, row, columns.start + 2 * at, columns.end);
            let (a, b) = (s.mul(a, a), s.mul(b, b));
            squares = s.add(squares, s.add(a, b));
            peak = s.max(peak, s.max(a, b));
        }
        let by_peak = s.greatest(peak).sqrt() / PEAK;
        let by_length = s.sum(squares).sqrt() / LENGTH;
        // Unlike `max`, this keeps a NaN.
        let scale = if by_peak > by_length {
            by_peak
        } else {
            by_length
        };
        let factor = s.splat(1.0 / scale);
        for at in (0..words).step_by(S::LANES) {
            let [a, b] = pair(s, row, columns.start + 2 * at, columns.end);
            let low = s.and(s.round(s.mul(a, factor)), s.splat_int(0xFFFF));
            let high = s.shift_left(s.round(s.mul(b, factor)), 16);
            s.store_int(to.add(at), s.or(low, high));
        }
        scale
    }
}

/// Two vectors, with zeros from `end` on.
#[inline(always)]
unsafe fn pair<S: Simd>(s: S, row: impl Values, at: usize, end: usize) -> [S::F; 2] {
    // SAFETY: the caller vouches for the row up to `end`.
    unsafe {
        if at + S::LANES < end {
            [row.load(s, at), row.load(s, at + S::LANES)]
        } else if at < end {
            [row.load(s, at), s.zero()]
        } else {
            [s.zero(); 2]
        }
    }
}
