//! The gated delta rule of linear-attention layers.
//!
//! For each token a head's state decays, is corrected towards the token's value along its key, and
//! is read along its query. The rows of a state are independent of each other.

use std::ops::Range;

use crate::op::Work;
use crate::simd::{Cache, Kernel, Simd, prefetch, unroll};
use crate::{Isa, Op, Tensor};

/// So many rows of a state stay in the L1 cache while the tokens pass.
const ROWS_PER_CHUNK: usize = 32;

/// All tensors are of f32, and their last axis counts sequences.
#[derive(Debug, Clone, Copy)]
pub struct DeltaNet {
    /// `[size, key heads, tokens]`. Head `h` uses key head `h % key heads`.
    pub queries: Tensor,
    pub keys: Tensor,
    /// `[size, heads, tokens]`
    pub values: Tensor,
    /// `[1, heads, tokens]`: the logarithm of the decay.
    pub gates: Tensor,
    /// `[1, heads, tokens]`: the strength of the correction.
    pub betas: Tensor,
    /// `[size, size, heads]`
    pub state: Tensor,
    /// As `state`, and it may be the same memory.
    pub new_state: Tensor,
    /// How many states before the last are kept too, latest first, and the bytes from `new_state`
    /// to the first and from each to the next.
    pub snapshots: (usize, usize),
    /// As `values`.
    pub output: Tensor,
}

/// `None` for shapes that are not covered.
pub fn delta_net(isa: Isa, of: DeltaNet) -> Option<Box<dyn Op>> {
    let [size, heads, tokens, sequences] = of.values.shape;
    let is_key =
        |it: &Tensor| it.shape[1] > 0 && it.shape == [size, it.shape[1], tokens, sequences];
    let is_state =
        |it: &Tensor| it.shape == [size, size, heads, sequences] && it.strides[1] == 4 * size;
    let all = [
        of.queries,
        of.keys,
        of.values,
        of.gates,
        of.betas,
        of.state,
        of.new_state,
        of.output,
    ];
    let is_covered = all.iter().all(Tensor::has_f32_rows)
        && size.is_multiple_of(isa.lanes())
        && size * heads * tokens * sequences > 0
        && [of.queries, of.keys].iter().all(is_key)
        && [of.gates, of.betas]
            .iter()
            .all(|it| it.shape == [1, heads, tokens, sequences])
        && [of.state, of.new_state].iter().all(is_state)
        && of.output.shape == of.values.shape;
    is_covered.then(|| of.on(isa))
}

impl Work for DeltaNet {
    fn chunks(&self) -> usize {
        let [size, heads, _, sequences] = self.values.shape;
        size.div_ceil(ROWS_PER_CHUNK) * heads * sequences
    }

    fn reads(&self) -> Vec<Range<usize>> {
        [
            self.queries,
            self.keys,
            self.values,
            self.gates,
            self.betas,
            self.state,
        ]
        .map(|it| it.extent())
        .into()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        let (states, (count, stride)) = (self.new_state.extent(), self.snapshots);
        vec![
            self.output.extent(),
            states.start..states.end + count * stride,
        ]
    }
}

impl Kernel for DeltaNet {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let [size, heads, tokens, _] = self.values.shape;
        let parts = size.div_ceil(ROWS_PER_CHUNK);
        let (first, head, sequence) = (
            chunk % parts * ROWS_PER_CHUNK,
            chunk / parts % heads,
            chunk / parts / heads,
        );
        let rows = ROWS_PER_CHUNK.min(size - first);
        let state = self.new_state.row::<f32>([first, head, sequence]);
        let mut before = self.state.row::<f32>([first, head, sequence]).cast_const();
        let scale = (size as f32).sqrt().recip();
        for token in 0..tokens {
            let place = [head, token, sequence];
            // SAFETY: `delta_net` checked the shapes, and the caller vouches for the memory.
            unsafe {
                let query =
                    self.queries
                        .row::<f32>([head % self.queries.shape[1], token, sequence]);
                let key = self
                    .keys
                    .row::<f32>([head % self.keys.shape[1], token, sequence]);
                prefetch(
                    query.cast::<u8>().wrapping_add(self.queries.strides[2]),
                    4 * size,
                    Cache::L1,
                );
                prefetch(
                    key.cast::<u8>().wrapping_add(self.keys.strides[2]),
                    4 * size,
                    Cache::L1,
                );
                let (decay, beta) = (
                    (*self.gates.row::<f32>(place)).exp(),
                    *self.betas.row::<f32>(place),
                );
                let mut overlap = s.zero();
                for at in (0..size).step_by(S::LANES) {
                    overlap = s.mul_add(s.load(key.add(at)), s.load(query.add(at)), overlap);
                }
                let overlap = s.sum(overlap);

                // Both readings are of the old state, so that one pass gives them.
                let mut changes = [0.0; ROWS_PER_CHUNK];
                for top in (0..rows).step_by(4) {
                    if token == 0 {
                        prefetch(
                            before.wrapping_add((top + 8) * size).cast(),
                            16 * size,
                            Cache::L2,
                        );
                    }
                    let [along_key, along_query] =
                        read_rows(s, before.add(top * size), size, [key, query]);
                    let values = self
                        .values
                        .row::<f32>(place)
                        .add(first + top)
                        .cast::<[f32; 4]>()
                        .read();
                    let mut output = [0.0; 4];
                    for row in 0..4 {
                        changes[top + row] = (values[row] - decay * along_key[row]) * beta;
                        output[row] =
                            (decay * along_query[row] + changes[top + row] * overlap) * scale;
                    }
                    self.output
                        .row::<f32>(place)
                        .add(first + top)
                        .cast::<[f32; 4]>()
                        .write(output);
                }
                for top in (0..rows).step_by(4) {
                    for at in (0..size).step_by(S::LANES) {
                        let key = s.load(key.add(at));
                        unroll!(row in [0, 1, 2, 3] {
                            let at = (top + row) * size + at;
                            let decayed = s.mul(s.load(before.add(at)), s.splat(decay));
                            s.store(state.add(at), s.mul_add(key, s.splat(changes[top + row]), decayed));
                        });
                    }
                }
                before = state;

                let (age, (count, stride)) = (tokens - 1 - token, self.snapshots);
                if (1..=count).contains(&age) {
                    state
                        .byte_add(age * stride)
                        .copy_from_nonoverlapping(state, rows * size);
                }
            }
        }
    }
}

/// The dot products of four rows with each of two vectors.
#[inline(always)]
unsafe fn read_rows<S: Simd>(
    s: S,
    rows: *const f32,
    size: usize,
    vectors: [*mut f32; 2],
) -> [[f32; 4]; 2] {
    let mut dots = [[s.zero(); 4]; 2];
    for at in (0..size).step_by(S::LANES) {
        // SAFETY: the caller vouches for the rows and the vectors.
        unsafe {
            let both = [s.load(vectors[0].add(at)), s.load(vectors[1].add(at))];
            unroll!(row in [0, 1, 2, 3] {
                let part = s.load(rows.add(row * size + at));
                dots[0][row] = s.mul_add(part, both[0], dots[0][row]);
                dots[1][row] = s.mul_add(part, both[1], dots[1][row]);
            });
        }
    }
    [s.sums(dots[0]), s.sums(dots[1])]
}
