//! Which tokens share one reading of the weights: neighbours, or those that chose one expert.

use std::ops::Range;

use crate::op::Work;
use crate::simd::{Kernel, Simd};

const MAX_TILE: usize = 32;

/// The experts that each token has chosen. Any other id gives a row of zeros.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Choices {
    pub ids: *const i32,
    pub per_token: usize,
    pub tokens: usize,
    /// The ids from one token's to the next one's.
    pub stride: usize,
    pub experts: usize,
}

impl Choices {
    pub(super) fn extent(&self) -> Range<usize> {
        let count = self.tokens.saturating_sub(1) * self.stride + self.per_token;
        self.ids.addr()..self.ids.wrapping_add(count).addr()
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Tile {
    /// Its place in the order of all rows.
    pub start: usize,
    pub tokens: usize,
    pub expert: usize,
}

impl Tile {
    /// The tokens that are multiplied at once: 8, or up to 4.
    #[inline(always)]
    pub fn passes(self) -> impl Iterator<Item = Self> + Clone {
        let mut rest = self;
        std::iter::from_fn(move || {
            let tokens = if rest.tokens >= 8 {
                8
            } else {
                rest.tokens.min(4)
            };
            let pass = Self { tokens, ..rest };
            (rest.start, rest.tokens) = (rest.start + tokens, rest.tokens - tokens);
            (tokens > 0).then_some(pass)
        })
    }
}

/// The rows of an output, in tiles.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    pub rows: usize,
    pub choices: Option<Choices>,
    /// With choices, the tiles and then the order of the rows, once this has run as an operation.
    pub table: *mut Tile,
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for Tiling {}

impl Tiling {
    pub fn max_tokens(&self) -> usize {
        match self.choices {
            Some(choices) => choices.tokens.min(MAX_TILE),
            None => self.rows.min(MAX_TILE),
        }
    }

    /// With choices, some may turn out empty.
    pub fn count(&self) -> usize {
        let full = self.rows.div_ceil(self.max_tokens());
        self.choices
            .map_or(full, |it| self.rows.min(full + it.experts))
    }

    pub fn table_bytes(&self) -> usize {
        self.choices.map_or(0, |_| {
            self.count() * size_of::<Tile>() + self.rows * size_of::<usize>()
        })
    }

    fn order(&self) -> *mut usize {
        self.table.wrapping_add(self.count()).cast()
    }

    /// # Safety
    /// The table must be filled, and the index below the count.
    #[inline(always)]
    pub unsafe fn tile(&self, index: usize) -> Tile {
        if self.choices.is_some() {
            // SAFETY: the caller vouches for it.
            return unsafe { *self.table.add(index) };
        }
        let start = index * self.max_tokens();
        Tile {
            start,
            tokens: self.max_tokens().min(self.rows - start),
            expert: 0,
        }
    }

    /// The row of each of a tile's tokens.
    ///
    /// # Safety
    /// The tile must be one of its own.
    #[inline(always)]
    pub unsafe fn rows_of(&self, tile: Tile) -> impl Iterator<Item = usize> {
        let order = self.choices.map(|_| self.order());
        // SAFETY: the caller vouches for the tile.
        (tile.start..tile.start + tile.tokens)
            .map(move |at| order.map_or(at, |order| unsafe { *order.add(at) }))
    }
}

impl Work for Tiling {
    fn chunks(&self) -> usize {
        1
    }

    fn reads(&self) -> Vec<Range<usize>> {
        self.choices.iter().map(Choices::extent).collect()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        let table = self.table.addr()..self.table.addr() + self.table_bytes();
        vec![table]
    }
}

impl Kernel for Tiling {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, _: S, _: usize) {
        let Some(choices) = self.choices else { return };
        let expert_of = |row: usize| {
            // SAFETY: the caller vouches for the ids, of which each row has one.
            let id = unsafe {
                *choices
                    .ids
                    .add(row / choices.per_token * choices.stride + row % choices.per_token)
            };
            usize::try_from(id).map_or(choices.experts, |id| id.min(choices.experts))
        };
        let mut sorted: Vec<_> = (0..self.rows).map(|row| (expert_of(row), row)).collect();
        sorted.sort_unstable();
        // SAFETY: the table has room for both, and holds only numbers.
        let (tiles, order) = unsafe {
            (
                std::slice::from_raw_parts_mut(self.table, self.count()),
                std::slice::from_raw_parts_mut(self.order(), self.rows),
            )
        };
        order
            .iter_mut()
            .zip(&sorted)
            .for_each(|(to, (_, row))| *to = *row);
        tiles.fill(Tile::default());
        let runs = sorted
            .chunk_by(|a, b| a.0 == b.0)
            .flat_map(|run| run.chunks(self.max_tokens()));
        let mut start = 0;
        for (index, run) in runs.enumerate() {
            tiles[index] = Tile {
                start,
                tokens: run.len(),
                expert: run[0].0,
            };
            start += run.len();
        }
    }
}
