//! What attention is given, and how it is cut into tasks.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use crate::simd::{Simd, tanh};
use crate::{Element, Isa, Tensor};

/// Minus infinity as f16.
pub(super) const HIDDEN: u16 = 0xFC00;
/// Below any score, and finite so that differences from it are.
pub(super) const NO_SCORE: f32 = -1e30;
/// The most keys of a task with few rows, and the fewest that are split off for one with many.
pub(super) const SPLIT_KEYS: usize = 256;
pub(super) const MAX_ROWS: usize = 48;
/// As [`SPLIT_KEYS`], where a short cache would leave threads with no task.
const FINE_SPLIT_KEYS: usize = 32;

/// The last axis of each tensor counts conversations.
#[derive(Debug, Clone, Copy)]
pub struct Attention {
    /// `[key size, tokens, heads]`
    pub queries: Tensor,
    /// `[key size, cells, KV heads]`
    pub keys: Tensor,
    /// `[value size, cells, KV heads]`
    pub values: Tensor,
    /// `[cells, tokens or more, 1]` of f16, added to the scores.
    pub mask: Option<Tensor>,
    /// For each head, one more score that has no value.
    pub sinks: Option<Tensor>,
    pub scale: f32,
    /// Scores become `cap * tanh(score / cap)`, unless it is 0.
    pub soft_cap: f32,
    /// ALiBi: unless it is 0, each head multiplies the mask by a slope of its own.
    pub max_bias: f32,
    /// `[value size, heads, tokens]`
    pub output: Tensor,
}

impl Attention {
    /// Whether the kernels cover a cache of this type with heads of this size.
    pub fn covers(isa: Isa, element: Element, head_size: usize) -> bool {
        matches!(element, Element::F16 | Element::Q8_0)
            && head_size > 0
            && head_size.is_multiple_of(isa.lanes().max(element.block().0))
    }

    pub(super) fn is_covered(&self, isa: Isa) -> bool {
        let [size, tokens, heads, streams] = self.queries.shape;
        let [_, cells, kv_heads, _] = self.keys.shape;
        let is_cache =
            |it: &Tensor| it.has_dense_rows() && Self::covers(isa, it.element, it.shape[0]);
        let is_mask = |it: Tensor| {
            it.element == Element::F16
                && it.has_dense_rows()
                && it.shape[0] >= cells
                && it.shape[1] >= tokens
                && it.shape[2] == 1
        };
        [tokens, heads, streams, cells, kv_heads]
            .iter()
            .all(|&count| count > 0)
            && self.queries.has_f32_rows()
            && self.output.has_f32_rows()
            && is_cache(&self.keys)
            && is_cache(&self.values)
            && heads.is_multiple_of(kv_heads)
            && self.keys.shape == [size, cells, kv_heads, streams]
            && self.values.shape[1..] == self.keys.shape[1..]
            && self.output.shape == [self.values.shape[0], heads, tokens, streams]
            && self.mask.is_none_or(is_mask)
            && self
                .sinks
                .is_none_or(|it| it.has_f32_rows() && it.shape[0] >= heads)
    }

    /// The query heads of one KV head.
    #[inline(always)]
    pub(super) fn group(&self) -> usize {
        self.queries.shape[2] / self.keys.shape[2]
    }

    /// The factor on a query. Scores are in base 2.
    pub(super) fn query_scale(&self) -> f32 {
        if self.soft_cap == 0.0 {
            self.scale * LOG2_E
        } else {
            self.scale / self.soft_cap
        }
    }

    /// The factor on the mask.
    pub(super) fn slope(&self, head: usize) -> f32 {
        if self.max_bias <= 0.0 {
            return LOG2_E;
        }
        // Heads beyond a power of two take the slopes in between.
        let regular = 1 << self.queries.shape[2].ilog2();
        let steps = if head < regular {
            head as f32 + 1.0
        } else {
            (head - regular) as f32 + 0.5
        };
        LOG2_E * (-self.max_bias * steps / regular as f32).exp2()
    }

    #[inline(always)]
    pub(super) fn capped<S: Simd>(&self, s: S, scores: S::F) -> S::F {
        if self.soft_cap == 0.0 {
            scores
        } else {
            s.mul(tanh(s, scores), s.splat(self.soft_cap * LOG2_E))
        }
    }
}

/// A hidden cell may hold anything, so its score is replaced and not added to.
#[inline(always)]
pub(super) fn masked<S: Simd>(s: S, scores: S::F, mask: S::F, slope: S::F) -> S::F {
    let hidden = s.splat(f32::NEG_INFINITY);
    s.if_at_most(mask, hidden, hidden, s.mul_add(mask, slope, scores))
}

/// The tasks of one attention, and the memory for their results.
#[derive(Clone, Copy)]
pub(super) struct Tasks {
    pub of: Attention,
    pub has_few_rows: bool,
    tile_rows: usize,
    tiles: usize,
    split_keys: usize,
    pub splits: usize,
    pub results: *mut f32,
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for Tasks {}

pub(super) struct Task {
    pub stream: usize,
    pub kv_head: usize,
    /// Row `r` is token `r / group`, at head `r % group` of the KV head's.
    pub rows: Range<usize>,
    pub split: usize,
    pub keys: Range<usize>,
}

impl Tasks {
    pub fn new(isa: Isa, of: Attention) -> Self {
        let [_, cells, kv_heads, streams] = of.keys.shape;
        let rows = of.queries.shape[1] * of.group();
        let has_few_rows = 8 * rows <= 5 * isa.lanes();
        let tile_rows = rows
            .div_ceil(rows.div_ceil(MAX_ROWS))
            .next_multiple_of(isa.lanes());
        let tiles = rows.div_ceil(tile_rows);
        let least = if isa.has_many_threads() {
            FINE_SPLIT_KEYS
        } else {
            SPLIT_KEYS
        };
        let splits = isa.wanted_chunks().div_ceil(tiles * kv_heads * streams);
        let most = if has_few_rows { SPLIT_KEYS } else { usize::MAX };
        let split_keys = cells.div_ceil(splits).next_multiple_of(least).min(most);
        let splits = cells.div_ceil(split_keys);
        Self {
            of,
            has_few_rows,
            tile_rows,
            tiles,
            split_keys,
            splits,
            results: std::ptr::null_mut(),
        }
    }

    pub fn count(&self) -> usize {
        self.tiles * self.splits * self.of.keys.shape[2] * self.of.keys.shape[3]
    }

    /// Neighbouring tasks read the same pages of the cache.
    #[inline(always)]
    pub fn task(&self, index: usize) -> Task {
        let [_, cells, kv_heads, _] = self.of.keys.shape;
        // The last tokens see the most keys, so they start first.
        let (tile, index) = (self.tiles - 1 - index % self.tiles, index / self.tiles);
        let (kv_head, index) = (index % kv_heads, index / kv_heads);
        let (split, stream) = (index % self.splits, index / self.splits);
        let all_rows = self.of.queries.shape[1] * self.of.group();
        Task {
            stream,
            kv_head,
            rows: tile * self.tile_rows..all_rows.min((tile + 1) * self.tile_rows),
            split,
            keys: split * self.split_keys..cells.min((split + 1) * self.split_keys),
        }
    }

    /// A result is the weighted sum of the values, the highest score and the sum of the weights.
    #[inline(always)]
    pub fn result_size(&self) -> usize {
        self.of.values.shape[0] + 2
    }

    pub fn result_floats(&self) -> usize {
        self.of.output.row_count() * self.splits * self.result_size()
    }

    pub fn result_extent(&self) -> Range<usize> {
        self.results.addr()..self.results.wrapping_add(self.result_floats()).addr()
    }

    /// The token and the head of a task's row.
    #[inline(always)]
    pub fn locate(&self, task: &Task, row: usize) -> (usize, usize) {
        let group = self.of.group();
        (row / group, task.kv_head * group + row % group)
    }

    #[inline(always)]
    pub fn query(&self, task: &Task, row: usize) -> *const f32 {
        let (token, head) = self.locate(task, row);
        self.of.queries.row([token, head, task.stream])
    }

    #[inline(always)]
    pub fn result(&self, task: &Task, row: usize) -> *mut f32 {
        let ((token, head), [_, heads, tokens, _]) = (self.locate(task, row), self.of.output.shape);
        let output_row = (task.stream * tokens + token) * heads + head;
        self.results
            .wrapping_add((output_row * self.splits + task.split) * self.result_size())
    }

    #[inline(always)]
    pub fn tokens(&self, task: &Task) -> Range<usize> {
        task.rows.start / self.of.group()..task.rows.end.div_ceil(self.of.group())
    }

    /// # Safety
    /// As for [`crate::Op::run`].
    #[inline(always)]
    pub unsafe fn mask(&self, task: &Task, token: usize, keys: Range<usize>) -> Option<&[u16]> {
        let mask = self.of.mask.as_ref()?;
        let row = mask.row::<u16>([token, 0, task.stream % mask.shape[3]]);
        // SAFETY: the mask has an entry for each token and cell.
        Some(unsafe { std::slice::from_raw_parts(row.add(keys.start), keys.len()) })
    }

    /// The task's keys from the first to the last that one of its tokens sees.
    ///
    /// # Safety
    /// As for [`crate::Op::run`].
    #[inline(always)]
    pub unsafe fn visible_keys(&self, task: &Task) -> Range<usize> {
        let (mut start, mut end) = (task.keys.end, task.keys.start);
        for token in self.tokens(task) {
            // SAFETY: the caller vouches for the mask.
            let Some(mask) = (unsafe { self.mask(task, token, task.keys.clone()) }) else {
                return task.keys.clone();
            };
            if let Some(seen) = visible_part(mask) {
                start = start.min(task.keys.start + seen.start);
                end = end.max(task.keys.start + seen.end);
            }
        }
        start.min(end)..end
    }
}

/// From the first entry that is not hidden to the last. In a batch of short texts nearly all are, so
/// they are passed over a vector at a time.
#[inline(always)]
fn visible_part(mask: &[u16]) -> Option<Range<usize>> {
    const RUN: usize = 16;
    let is_hidden = |run: &&[u16; RUN]| run.iter().fold(0, |any, it| any | it ^ HIDDEN) == 0;
    let before = RUN * mask.as_chunks().0.iter().take_while(is_hidden).count();
    let mask = &mask[before..];
    let after = RUN * (mask.as_rchunks().1.iter().rev().take_while(is_hidden)).count();
    let (mask, is_visible) = (&mask[..mask.len() - after], |it: &u16| *it != HIDDEN);
    let first = mask.iter().position(is_visible)?;
    Some(before + first..before + mask.iter().rposition(is_visible)? + 1)
}
