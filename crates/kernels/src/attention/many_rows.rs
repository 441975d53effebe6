//! A task with rows enough to fill vectors: each lane is a row, and arithmetic sets the pace.
//!
//! Keys and values are converted a block at a time, and the softmax is kept running over blocks.

use std::ops::Range;

use super::rows::convert;
use super::task::{HIDDEN, MAX_ROWS, NO_SCORE, Task, Tasks, masked};
use crate::simd::{Cache, Simd, exp2, prefetch};
use crate::{Tensor, scratch};

const KEY_BLOCK: usize = 32;
/// Keeps the rows of a converted block from falling into the same cache sets.
const PADDING: usize = 16;

/// The most vectors of rows whose sums fit in registers, of which AVX-512 has twice as many.
const fn panel_vectors<S: Simd>() -> usize {
    if S::LANES == 8 { 2 } else { 3 }
}

/// Matrices with one column for each row of the task, a panel of columns after another.
struct Buffers {
    vectors: usize,
    /// A row for each value of a key.
    queries: *mut f32,
    /// A row for each key of the block: scores, and then weights.
    scores: *mut f32,
    /// A row for each column of a value.
    sums: *mut f32,
    /// A block of keys or of values, as floats.
    block: *mut f32,
    slopes: [f32; MAX_ROWS],
    peaks: [f32; MAX_ROWS],
    totals: [f32; MAX_ROWS],
    /// What the sums so far must be multiplied by, since the peaks have risen.
    decays: [f32; MAX_ROWS],
}

impl Buffers {
    /// Where a row's column starts in a matrix of `height`, and the step to its next entry.
    #[inline(always)]
    fn column<S: Simd>(&self, row: usize, height: usize) -> (usize, usize) {
        let width = panel_vectors::<S>() * S::LANES;
        let first = row / width * width;
        (
            first * height + row - first,
            (self.vectors * S::LANES - first).min(width),
        )
    }
}

/// # Safety
/// As for [`crate::Op::run`].
#[inline(always)]
pub unsafe fn run<S: Simd>(s: S, tasks: &Tasks, task: &Task) {
    let (key_size, value_size) = (tasks.of.keys.shape[0], tasks.of.values.shape[0]);
    let width = task.rows.len().next_multiple_of(S::LANES);
    let matrices = width * (key_size + value_size + KEY_BLOCK);
    let queries =
        scratch::of_this_thread(matrices + KEY_BLOCK * (key_size.max(value_size) + PADDING));
    // SAFETY: the buffers have these sizes, and the caller vouches for the tensors.
    unsafe {
        queries.write_bytes(0, width * (key_size + value_size));
        let mut buffers = Buffers {
            vectors: width / S::LANES,
            queries,
            sums: queries.add(width * key_size),
            scores: queries.add(width * (key_size + value_size)),
            block: queries.add(matrices),
            slopes: [0.0; MAX_ROWS],
            peaks: [NO_SCORE; MAX_ROWS],
            totals: [0.0; MAX_ROWS],
            decays: [0.0; MAX_ROWS],
        };
        let scale = tasks.of.query_scale();
        for (index, row) in task.rows.clone().enumerate() {
            let (query, (start, step)) =
                (tasks.query(task, row), buffers.column::<S>(index, key_size));
            buffers.slopes[index] = tasks.of.slope(tasks.locate(task, row).1);
            for at in 0..key_size {
                *queries.add(start + at * step) = *query.add(at) * scale;
            }
        }

        let keys = tasks.visible_keys(task);
        for first in keys.clone().step_by(KEY_BLOCK) {
            add_block(
                s,
                tasks,
                task,
                first..keys.end.min(first + KEY_BLOCK),
                &mut buffers,
            );
        }

        for (index, row) in task.rows.clone().enumerate() {
            let (result, (start, step)) = (
                tasks.result(task, row),
                buffers.column::<S>(index, value_size),
            );
            for at in 0..value_size {
                *result.add(at) = *buffers.sums.add(start + at * step);
            }
            result
                .add(value_size)
                .cast::<[f32; 2]>()
                .write([buffers.peaks[index], buffers.totals[index]]);
        }
    }
}

#[inline(always)]
unsafe fn add_block<S: Simd>(
    s: S,
    tasks: &Tasks,
    task: &Task,
    keys: Range<usize>,
    buffers: &mut Buffers,
) {
    let (cache, values) = (&tasks.of.keys, &tasks.of.values);
    let (mut any_mask, mut any_visible) = (0, u16::from(tasks.of.mask.is_none()));
    // SAFETY: the caller vouches for the tensors and the buffers.
    unsafe {
        for token in tasks.tokens(task) {
            for &entry in tasks.mask(task, token, keys.clone()).unwrap_or_default() {
                (any_mask, any_visible) = (any_mask | entry, any_visible | entry ^ HIDDEN);
            }
        }
        if any_visible == 0 {
            return;
        }

        let stride = convert_block(s, cache, task, &keys, buffers.block);
        let product = Product {
            scalars: buffers.block,
            scalar_strides: (stride, 1),
            vectors: buffers.queries,
            depth: (cache.shape[0], cache.shape[0]),
            output: buffers.scores,
            height: (keys.len(), KEY_BLOCK),
            decays: None,
            upcoming: Upcoming::of(cache, task, &keys),
        };
        product.run(s, buffers.vectors);

        weigh(s, tasks, task, &keys, any_mask != 0, buffers);

        let stride = convert_block(s, values, task, &keys, buffers.block);
        let product = Product {
            scalars: buffers.block,
            scalar_strides: (1, stride),
            vectors: buffers.scores,
            depth: (keys.len(), KEY_BLOCK),
            output: buffers.sums,
            height: (values.shape[0], values.shape[0]),
            decays: Some(buffers.decays.as_ptr()),
            upcoming: Upcoming::of(values, task, &keys),
        };
        product.run(s, buffers.vectors);
    }
}

/// Gives the floats from one converted row to the next.
#[inline(always)]
unsafe fn convert_block<S: Simd>(
    s: S,
    cache: &Tensor,
    task: &Task,
    keys: &Range<usize>,
    to: *mut f32,
) -> usize {
    let stride = cache.shape[0] + PADDING;
    for (index, key) in keys.clone().enumerate() {
        let row = cache.row([key, task.kv_head, task.stream]);
        // SAFETY: the caller vouches for the cache and the buffer.
        unsafe {
            convert(
                s,
                cache.element,
                row,
                cache.shape[0],
                to.add(index * stride),
            )
        };
    }
    stride
}

/// Turns a block's scores into weights, and updates the running softmax.
#[inline(always)]
unsafe fn weigh<S: Simd>(
    s: S,
    tasks: &Tasks,
    task: &Task,
    keys: &Range<usize>,
    is_masked: bool,
    buffers: &mut Buffers,
) {
    for vector in 0..buffers.vectors {
        let at = vector * S::LANES;
        let (start, step) = buffers.column::<S>(at, KEY_BLOCK);
        // SAFETY: the caller vouches for the tensors and the buffers.
        unsafe {
            let scores = buffers.scores.add(start);
            if is_masked || tasks.of.soft_cap != 0.0 {
                let mut mask = [[0; 16]; KEY_BLOCK];
                for (lane, row) in (task.rows.start + at..task.rows.end)
                    .take(S::LANES)
                    .enumerate()
                {
                    let own = tasks.mask(task, tasks.locate(task, row).0, keys.clone());
                    (mask.iter_mut().zip(own.unwrap_or_default()))
                        .for_each(|(to, from)| to[lane] = *from);
                }
                let slopes = s.load(buffers.slopes.as_ptr().add(at));
                for (key, mask) in mask.iter().enumerate().take(keys.len()) {
                    let own = tasks.of.capped(s, s.load(scores.add(key * step)));
                    s.store(
                        scores.add(key * step),
                        masked(s, own, s.load_f16(mask.as_ptr()), slopes),
                    );
                }
            }
            let old_peak = s.load(buffers.peaks.as_ptr().add(at));
            let mut peak = old_peak;
            for key in 0..keys.len() {
                peak = s.max(s.load(scores.add(key * step)), peak);
            }
            let decay = exp2(s, s.sub(old_peak, peak));
            let mut total = s.mul(s.load(buffers.totals.as_ptr().add(at)), decay);
            for key in 0..keys.len() {
                let weights = exp2(s, s.sub(s.load(scores.add(key * step)), peak));
                s.store(scores.add(key * step), weights);
                total = s.add(total, weights);
            }
            s.store(buffers.peaks.as_mut_ptr().add(at), peak);
            s.store(buffers.totals.as_mut_ptr().add(at), total);
            s.store(buffers.decays.as_mut_ptr().add(at), decay);
        }
    }
}

/// The next block's rows of the cache, which are fetched while this one is multiplied.
#[derive(Clone, Copy)]
struct Upcoming {
    first: *const u8,
    stride: usize,
    bytes: usize,
}

impl Upcoming {
    #[inline(always)]
    fn of(cache: &Tensor, task: &Task, keys: &Range<usize>) -> Self {
        Self {
            first: cache.row([keys.end, task.kv_head, task.stream]),
            stride: cache.strides[1],
            bytes: cache.element.bytes(cache.shape[0]),
        }
    }
}

/// `output[row] = output[row] * decays + Σ scalars[row][k] * vectors[k]`, over `k`.
struct Product {
    scalars: *const f32,
    /// To the next row, and to the next `k`.
    scalar_strides: (usize, usize),
    vectors: *const f32,
    /// What is used, and what the matrix has room for.
    depth: (usize, usize),
    output: *mut f32,
    /// As `depth`. Up to a multiple of 8 rows are written.
    height: (usize, usize),
    /// `None` starts from 0.
    decays: Option<*const f32>,
    upcoming: Upcoming,
}

impl Product {
    #[inline(always)]
    unsafe fn run<S: Simd>(&self, s: S, vectors: usize) {
        for first in (0..vectors).step_by(panel_vectors::<S>()) {
            // SAFETY: the caller vouches for the matrices.
            unsafe {
                match (vectors - first, S::LANES) {
                    (1, _) => self.panel::<S, 1, 8>(s, first),
                    (_, 8) => self.panel::<S, 2, 4>(s, first),
                    (2, _) => self.panel::<S, 2, 8>(s, first),
                    _ => self.panel::<S, 3, 8>(s, first),
                }
            }
        }
    }

    /// `V` vectors of columns from `first` on, `R` rows at a time.
    #[inline(always)]
    unsafe fn panel<S: Simd, const V: usize, const R: usize>(&self, s: S, first: usize) {
        let (column, width) = (first * S::LANES, V * S::LANES);
        let (row_stride, k_stride) = self.scalar_strides;
        let fetched_per_pass = KEY_BLOCK.div_ceil(self.height.0.div_ceil(R));
        let mut fetched = if first == 0 { 0 } else { KEY_BLOCK };
        for top in (0..self.height.0).step_by(R) {
            for _ in 0..fetched_per_pass.min(KEY_BLOCK - fetched) {
                let Upcoming {
                    first,
                    stride,
                    bytes,
                } = self.upcoming;
                prefetch(first.wrapping_add(fetched * stride), bytes, Cache::L2);
                fetched += 1;
            }
            // SAFETY: the caller vouches for the matrices.
            unsafe {
                let output = self.output.add(column * self.height.1 + top * width);
                let mut sums = [[s.zero(); V]; R];
                let (mut scalars, mut vectors) = (
                    self.scalars.add(top * row_stride),
                    self.vectors.add(column * self.depth.1),
                );
                for _ in 0..self.depth.0 {
                    let mut loaded = [s.zero(); V];
                    for (part, vector) in loaded.iter_mut().enumerate() {
                        *vector = s.load(vectors.add(part * S::LANES));
                    }
                    for (row, sums) in sums.iter_mut().enumerate() {
                        let scalar = s.splat(*scalars.add(row * row_stride));
                        for (sum, vector) in sums.iter_mut().zip(loaded) {
                            *sum = s.mul_add(scalar, vector, *sum);
                        }
                    }
                    (scalars, vectors) = (scalars.wrapping_add(k_stride), vectors.add(width));
                }
                for (row, sums) in sums.iter().enumerate() {
                    for (part, &sum) in sums.iter().enumerate() {
                        let to = output.add(row * width + part * S::LANES);
                        match self.decays {
                            Some(decays) => {
                                let decay = s.load(decays.add(column + part * S::LANES));
                                s.store(to, s.mul_add(s.load(to), decay, sum));
                            }
                            None => s.store(to, sum),
                        }
                    }
                }
            }
        }
    }
}
