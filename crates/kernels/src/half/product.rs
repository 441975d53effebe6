//! A whole matrix times a batch. Each lane is a row, and a token's words are broadcast.

use std::ops::Range;

use super::activations::{HalfActivations, TILE};
use super::segments::{MAX_VALUES, Values, round};
use crate::op::Work;
use crate::simd::{Cache, Kernel, Simd, prefetch, unroll};
use crate::{Op, Tensor, scratch};

/// The vectors of rows in a panel.
const VECTORS: usize = 2;
/// Each chunk rounds its weights anew, which these tokens must pay for.
const CHUNK_TOKENS: Range<usize> = 8 * TILE..208 * TILE;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Half {
    F16,
    Bf16,
}

/// A matrix with no gaps, row after row.
#[derive(Debug, Clone, Copy)]
pub struct HalfWeights {
    pub data: *const u16,
    pub kind: Half,
    pub rows: usize,
    pub columns: usize,
}

/// `output[token][row]` becomes the dot product of that row of the weights with that token, plus
/// its bias. `None` if the shapes disagree, or the rows are not whole vectors.
pub fn half_product(
    weights: HalfWeights,
    biases: Option<Tensor>,
    activations: HalfActivations,
    output: Tensor,
) -> Option<Box<dyn Op>> {
    let (isa, tokens) = (activations.isa, activations.source.row_count());
    let fits = weights.columns == activations.source.shape[0]
        && weights.rows > 0
        && weights.rows.is_multiple_of(isa.lanes())
        && biases.is_none_or(|it| it.has_f32_rows() && it.shape == [weights.rows, 1, 1, 1])
        && output.has_f32_rows()
        && output.is_contiguous()
        && (output.shape[0], output.row_count()) == (weights.rows, tokens);
    fits.then(|| {
        let panels = weights.rows.div_ceil(VECTORS * isa.lanes());
        let share = tokens.div_ceil(isa.wanted_chunks().div_ceil(panels));
        let chunk_tokens =
            (share.next_multiple_of(TILE)).clamp(CHUNK_TOKENS.start, CHUNK_TOKENS.end);
        let product = Product {
            weights,
            biases,
            activations,
            output,
            panels,
            chunk_tokens,
        };
        product.on(isa)
    })
}

/// A chunk is one panel of rows times some tokens.
struct Product {
    weights: HalfWeights,
    biases: Option<Tensor>,
    activations: HalfActivations,
    output: Tensor,
    panels: usize,
    chunk_tokens: usize,
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for Product {}

#[derive(Clone, Copy)]
struct Row(*const u16, Half);

impl Values for Row {
    #[inline(always)]
    unsafe fn load<S: Simd>(self, s: S, at: usize) -> S::F {
        // SAFETY: the caller vouches for the row.
        unsafe {
            match self.1 {
                Half::F16 => s.load_f16(self.0.add(at)),
                Half::Bf16 => s.bits_as_float(s.shift_left(s.load_u16(self.0.add(at)), 16)),
            }
        }
    }
}

/// One segment of some rows.
struct Panel<S: Simd> {
    /// The first word of each row, then the second, and so on.
    words: *const i32,
    scales: [S::F; VECTORS],
}

impl Product {
    /// In this thread's scratch memory. Where the rows end, the last vector of them is repeated.
    ///
    /// # Safety
    /// The row and the segment must be the matrix's.
    #[inline(always)]
    unsafe fn panel<S: Simd>(&self, s: S, first: usize, segment: usize) -> Panel<S> {
        let (weights, segments) = (&self.weights, &self.activations.segments);
        let (columns, words) = (segments.columns(segment), segments.words);
        let rows = scratch::of_this_thread((1 + VECTORS) * S::LANES * MAX_VALUES / 2).cast::<i32>();
        let panel = rows.wrapping_add(S::LANES * words);
        let mut scales = [s.zero(); VECTORS];
        for (vector, scales) in scales.iter_mut().enumerate() {
            let first = (first + vector * S::LANES).min(weights.rows - S::LANES);
            let mut own = [0.0; 16];
            // SAFETY: the rows are the matrix's, and the scratch memory holds them and the panel.
            unsafe {
                for (lane, scale) in own.iter_mut().enumerate().take(S::LANES) {
                    let row = weights.data.add((first + lane) * weights.columns);
                    let ahead = row.wrapping_add(2 * weights.columns + columns.start);
                    prefetch(ahead.cast(), 2 * columns.len(), Cache::L2);
                    let to = (rows.add(lane * words), words);
                    // Each type gets a loop of its own.
                    *scale = match weights.kind {
                        Half::F16 => round(s, Row(row, Half::F16), columns.clone(), to),
                        Half::Bf16 => round(s, Row(row, Half::Bf16), columns.clone(), to),
                    };
                }
                *scales = s.load(own.as_ptr());
                for at in (0..words).step_by(S::LANES) {
                    let to = panel.add((at * VECTORS + vector) * S::LANES);
                    transpose(s, (rows.add(at), words), (to, VECTORS * S::LANES));
                }
            }
        }
        Panel {
            words: panel,
            scales,
        }
    }

    /// A panel's products with a tile, before any scale.
    ///
    /// # Safety
    /// Both must have the words of a segment.
    #[inline(always)]
    unsafe fn multiply<S: Simd>(
        &self,
        s: S,
        panel: &Panel<S>,
        tile: *const i32,
    ) -> [[S::I; VECTORS]; TILE] {
        let words = self.activations.segments.words;
        let mut sums = [[s.splat_int(0); VECTORS]; TILE];
        for first in (0..words).step_by(4) {
            prefetch(
                tile.wrapping_add(TILE * (words + first)).cast(),
                16 * TILE,
                Cache::L1,
            );
            unroll!(step in [0, 1, 2, 3] {
                // SAFETY: the caller vouches for both, and a segment's words are whole vectors.
                unsafe {
                    let (at, from) = (first + step, panel.words.add((first + step) * VECTORS * S::LANES));
                    let rows = [s.load_int(from.cast()), s.load_int(from.add(S::LANES).cast())];
                    for (token, sums) in sums.iter_mut().enumerate() {
                        let word = s.splat_int(*tile.add(token * words + at));
                        *sums = [s.add_dot_i16(sums[0], rows[0], word), s.add_dot_i16(sums[1], rows[1], word)];
                    }
                }
            });
        }
        sums
    }
}

/// A square of words. Each side is its start, and the words from one row to the next.
#[inline(always)]
unsafe fn transpose<S: Simd>(s: S, from: (*const i32, usize), to: (*mut i32, usize)) {
    let mut rows = [s.splat_int(0); 16];
    for (index, row) in rows.iter_mut().enumerate().take(S::LANES) {
        // SAFETY: the caller vouches for the square.
        *row = unsafe { s.load_int(from.0.add(index * from.1).cast()) };
    }
    for _ in 0..S::LANES.ilog2() {
        let before = rows;
        for index in 0..S::LANES / 2 {
            [rows[2 * index], rows[2 * index + 1]] =
                s.interleave(before[index], before[index + S::LANES / 2]);
        }
    }
    for (index, row) in rows.iter().enumerate().take(S::LANES) {
        // SAFETY: the caller vouches for the square.
        unsafe { s.store_int(to.0.add(index * to.1), *row) };
    }
}

impl Work for Product {
    fn chunks(&self) -> usize {
        self.panels * self.output.row_count().div_ceil(self.chunk_tokens)
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.activations.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.output.extent()]
    }
}

impl Kernel for Product {
    const USES_VNNI: bool = true;

    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let (rows, first_row) = (self.weights.rows, chunk % self.panels * VECTORS * S::LANES);
        let start = chunk / self.panels * self.chunk_tokens;
        let end = self.output.row_count().min(start + self.chunk_tokens);
        let output = self.output.data.cast::<f32>().wrapping_add(first_row);
        let vectors = ((rows - first_row) / S::LANES).min(VECTORS);
        let mut biases = [s.zero(); VECTORS];
        if let Some(all) = self.biases {
            for (vector, own) in biases.iter_mut().enumerate().take(vectors) {
                // SAFETY: each row has one.
                *own = unsafe { s.load(all.data.cast::<f32>().add(first_row + vector * S::LANES)) };
            }
        }
        for segment in 0..self.activations.segments.count {
            // SAFETY: `half_product` checked the shapes, and the activations are filled.
            unsafe {
                let panel = self.panel(s, first_row, segment);
                for tile in (start..end).step_by(TILE) {
                    for token in tile..tile + TILE {
                        let to = output.wrapping_add(token * rows).cast();
                        prefetch(to, 4 * VECTORS * S::LANES, Cache::L1);
                    }
                    let sums = self.multiply(s, &panel, self.activations.words(segment, tile));
                    for (token, sums) in (tile..end).zip(&sums) {
                        let scale = s.splat(*self.activations.scale(segment, token));
                        for (vector, sum) in sums.iter().enumerate().take(vectors) {
                            let to = output.add(token * rows + vector * S::LANES);
                            let before = if segment == 0 {
                                biases[vector]
                            } else {
                                s.load(to)
                            };
                            let own = s.mul(s.to_float(*sum), panel.scales[vector]);
                            s.store(to, s.mul_add(own, scale, before));
                        }
                    }
                }
            }
        }
    }
}
