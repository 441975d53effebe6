//! A task with too few rows to fill a vector: lanes run along a head, and memory sets the pace.

use std::ops::Range;

use super::rows::load;
use super::task::{HIDDEN, NO_SCORE, SPLIT_KEYS, Task, Tasks, masked};
use crate::simd::{Cache, Simd, exp2, prefetch, unroll};
use crate::{Element, scratch};

/// The values of this many keys stay in the L1 cache, although a stride of 2 KiB uses few sets.
const VALUE_BLOCK: usize = 16;
const PREFETCH_KEYS: usize = 16;

/// Rows are taken in pairs, the last twice if need be.
struct Buffers {
    pairs: usize,
    /// Each row's scaled query.
    queries: *mut f32,
    /// [`SPLIT_KEYS`] for each row: scores, and then weights.
    scores: *mut f32,
    sums: *mut f32,
}

/// # Safety
/// As for [`crate::Op::run`].
#[inline(always)]
pub unsafe fn run<S: Simd>(s: S, tasks: &Tasks, task: &Task) {
    let (key_size, value_size) = (tasks.of.keys.shape[0], tasks.of.values.shape[0]);
    let rows = task.rows.len().next_multiple_of(2);
    let queries = scratch::of_this_thread(rows * (key_size + SPLIT_KEYS + value_size));
    // SAFETY: the buffers have these sizes, and the caller vouches for the tensors.
    unsafe {
        let scores = queries.add(rows * key_size);
        let buffers = Buffers {
            pairs: rows / 2,
            queries,
            scores,
            sums: scores.add(rows * SPLIT_KEYS),
        };
        let (keys, scale) = (tasks.visible_keys(task), s.splat(tasks.of.query_scale()));
        for index in 0..rows {
            let query = tasks.query(task, (task.rows.start + index).min(task.rows.end - 1));
            for at in (0..key_size).step_by(S::LANES) {
                s.store(
                    queries.add(index * key_size + at),
                    s.mul(s.load(query.add(at)), scale),
                );
            }
        }
        match tasks.of.keys.element {
            Element::F16 => score(s, Element::F16, tasks, task, &keys, &buffers),
            _ => score(s, Element::Q8_0, tasks, task, &keys, &buffers),
        }
        for (index, row) in task.rows.clone().enumerate() {
            let (token, head) = tasks.locate(task, row);
            let mask = tasks.mask(task, token, keys.clone());
            let totals = weigh(
                s,
                tasks,
                scores.add(index * SPLIT_KEYS),
                keys.len(),
                mask,
                head,
            );
            tasks
                .result(task, row)
                .add(value_size)
                .cast::<[f32; 2]>()
                .write(totals);
        }
        if rows > task.rows.len() {
            scores
                .add((rows - 1) * SPLIT_KEYS)
                .write_bytes(0, SPLIT_KEYS);
        }
        buffers.sums.write_bytes(0, rows * value_size);
        match tasks.of.values.element {
            Element::F16 => add_values(s, Element::F16, tasks, task, &keys, &buffers),
            _ => add_values(s, Element::Q8_0, tasks, task, &keys, &buffers),
        }
        for (index, row) in task.rows.clone().enumerate() {
            tasks
                .result(task, row)
                .copy_from_nonoverlapping(buffers.sums.add(index * value_size), value_size);
        }
    }
}

#[inline(always)]
unsafe fn score<S: Simd>(
    s: S,
    element: Element,
    tasks: &Tasks,
    task: &Task,
    keys: &Range<usize>,
    buffers: &Buffers,
) {
    let (cache, values) = (&tasks.of.keys, &tasks.of.values);
    let size = cache.shape[0];
    for first in keys.clone().step_by(4) {
        let mut rows = [std::ptr::null::<u8>(); 4];
        unroll!(key in [0, 1, 2, 3] {
            rows[key] = cache.row([(first + key).min(keys.end - 1), task.kv_head, task.stream]);
            // After the last keys come the first values.
            let ahead = first + key + PREFETCH_KEYS;
            let (next, cell) = if ahead < keys.end { (cache, ahead) } else { (values, ahead - keys.len()) };
            prefetch(next.row([cell, task.kv_head, task.stream]), element.bytes(size), Cache::L2);
        });
        for pair in 0..buffers.pairs {
            let mut dots = [[s.zero(); 4]; 2];
            // SAFETY: the rows are keys of the cache, and a row of scores has room for whole fours.
            unsafe {
                let queries = buffers.queries.add(2 * pair * size);
                for at in (0..size).step_by(S::LANES) {
                    let both = [s.load(queries.add(at)), s.load(queries.add(size + at))];
                    unroll!(key in [0, 1, 2, 3] {
                        let part = load(s, element, rows[key], at);
                        dots[0][key] = s.mul_add(part, both[0], dots[0][key]);
                        dots[1][key] = s.mul_add(part, both[1], dots[1][key]);
                    });
                }
                unroll!(row in [0, 1] {
                    let to = buffers.scores.add((2 * pair + row) * SPLIT_KEYS + first - keys.start);
                    to.cast::<[f32; 4]>().write(s.sums(dots[row]));
                });
            }
        }
    }
}

/// Turns a row's scores into weights. Gives the highest score and the sum of the weights.
#[inline(always)]
unsafe fn weigh<S: Simd>(
    s: S,
    tasks: &Tasks,
    scores: *mut f32,
    count: usize,
    mask: Option<&[u16]>,
    head: usize,
) -> [f32; 2] {
    let mut padded = [HIDDEN; SPLIT_KEYS];
    match mask {
        Some(mask) => padded[..count].copy_from_slice(mask),
        None => padded[..count].fill(0),
    }
    // SAFETY: the scores and the mask have room for whole vectors.
    unsafe {
        let (mut peak, slope) = (s.splat(NO_SCORE), s.splat(tasks.of.slope(head)));
        for at in (0..count).step_by(S::LANES) {
            let own = masked(
                s,
                tasks.of.capped(s, s.load(scores.add(at))),
                s.load_f16(padded.as_ptr().add(at)),
                slope,
            );
            s.store(scores.add(at), own);
            peak = s.max(own, peak);
        }
        let (peak, mut total) = (s.greatest(peak), s.zero());
        for at in (0..count).step_by(S::LANES) {
            let weights = exp2(s, s.sub(s.load(scores.add(at)), s.splat(peak)));
            s.store(scores.add(at), weights);
            total = s.add(total, weights);
        }
        [peak, s.sum(total)]
    }
}

#[inline(always)]
unsafe fn add_values<S: Simd>(
    s: S,
    element: Element,
    tasks: &Tasks,
    task: &Task,
    keys: &Range<usize>,
    buffers: &Buffers,
) {
    let cache = &tasks.of.values;
    let (size, stride) = (cache.shape[0], cache.strides[1]);
    for first in keys.clone().step_by(VALUE_BLOCK) {
        let rows = cache.row::<u8>([first, task.kv_head, task.stream]);
        for pair in 0..buffers.pairs {
            let block = ValueBlock {
                element,
                rows,
                stride,
                count: VALUE_BLOCK.min(keys.end - first),
                weights: buffers
                    .scores
                    .wrapping_add(2 * pair * SPLIT_KEYS + first - keys.start),
                sums: buffers.sums.wrapping_add(2 * pair * size),
                size,
                prefetches: pair == 0 && first + VALUE_BLOCK < keys.end,
            };
            let whole = size / (4 * S::LANES) * (4 * S::LANES);
            // SAFETY: the block's keys are in the cache, and the columns in a value.
            unsafe {
                for at in (0..whole).step_by(4 * S::LANES) {
                    block.add::<S, 4>(s, at);
                }
                for at in (whole..size).step_by(S::LANES) {
                    block.add::<S, 1>(s, at);
                }
            }
        }
    }
}

struct ValueBlock {
    element: Element,
    rows: *const u8,
    stride: usize,
    count: usize,
    weights: *const f32,
    sums: *mut f32,
    size: usize,
    prefetches: bool,
}

impl ValueBlock {
    /// Adds `N` vectors of each value, from column `at` on, to the sums of a pair of rows.
    #[inline(always)]
    unsafe fn add<S: Simd, const N: usize>(&self, s: S, at: usize) {
        // SAFETY: the caller vouches for the block.
        unsafe {
            let mut sums = [[s.zero(); 2]; N];
            for (part, sums) in sums.iter_mut().enumerate() {
                let from = self.sums.add(at + part * S::LANES);
                *sums = [s.load(from), s.load(from.add(self.size))];
            }
            for key in 0..self.count {
                let row = self.rows.add(key * self.stride);
                if self.prefetches {
                    let ahead =
                        row.wrapping_add(VALUE_BLOCK * self.stride + self.element.bytes(at));
                    prefetch(ahead, self.element.bytes(N * S::LANES), Cache::L2);
                }
                let weights = [
                    s.splat(*self.weights.add(key)),
                    s.splat(*self.weights.add(SPLIT_KEYS + key)),
                ];
                for (part, sums) in sums.iter_mut().enumerate() {
                    let value = load(s, self.element, row, at + part * S::LANES);
                    *sums = [
                        s.mul_add(value, weights[0], sums[0]),
                        s.mul_add(value, weights[1], sums[1]),
                    ];
                }
            }
            for (part, sums) in sums.iter().enumerate() {
                let to = self.sums.add(at + part * S::LANES);
                s.store(to, sums[0]);
                s.store(to.add(self.size), sums[1]);
            }
        }
    }
}
