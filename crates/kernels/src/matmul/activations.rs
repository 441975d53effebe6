//! Activations as bytes, in the order in which a product reads them.

use std::ops::Range;

use super::tiling::{Choices, Tile, Tiling};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Isa, Op, Scratch, Tensor};

const VALUES_PER_CHUNK: usize = 8192;

/// 32 activations of one token.
#[repr(C)]
pub(super) struct Group {
    /// Four to a word.
    pub bytes: [i32; 8],
    /// For each half, what takes Q6_K's offset of 32 out of its sum: with VNNI one, else two.
    pub offsets: [i32; 2],
    pub scale: f32,
    /// With a scale for each group, the f32 sum of its values. Otherwise the 16-bit sums of the
    /// bytes of the group before it and of its own.
    pub sum: i32,
}

/// In passes. A pass holds the first group of each of its tokens, then the second, and so on.
#[derive(Clone, Copy)]
pub struct Activations {
    pub(super) source: Tensor,
    pub(super) tiling: Tiling,
    /// The values that share a scale: as many as in a block of the weights.
    pub(super) block_size: usize,
    /// Only a packing with the same can read the groups.
    pub(super) has_vnni: bool,
    groups: *mut Group,
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for Activations {}

impl Activations {
    pub(super) fn in_blocks_of(
        isa: Isa,
        source: Tensor,
        choices: Option<Choices>,
        block_size: usize,
        scratch: &mut Scratch,
    ) -> Option<(Self, Vec<Box<dyn Op>>)> {
        let rows = choices.map_or(source.row_count(), |it| it.per_token * it.tokens);
        let has_row_for_each = |it: Choices| {
            [1, it.per_token].contains(&source.shape[1]) && source.shape[2..] == [it.tokens, 1]
        };
        let is_covered = source.has_f32_rows()
            && source.shape[0].is_multiple_of(block_size)
            && rows > 0
            && choices.is_none_or(has_row_for_each);
        is_covered.then(|| {
            let mut tiling = Tiling {
                rows,
                choices,
                table: std::ptr::null_mut(),
            };
            let table_bytes = tiling.table_bytes().next_multiple_of(64);
            let memory =
                scratch.get::<u8>(table_bytes + rows * source.shape[0] / 32 * size_of::<Group>());
            tiling.table = memory.cast();
            let activations = Self {
                source,
                tiling,
                block_size,
                has_vnni: isa.has_vnni(),
                groups: memory.wrapping_add(table_bytes).cast(),
            };
            let sorting = choices.map(|_| tiling.on(isa));
            (
                activations,
                sorting.into_iter().chain([activations.on(isa)]).collect(),
            )
        })
    }

    /// The addresses that they are made from.
    pub fn sources(&self) -> impl Iterator<Item = Range<usize>> {
        self.tiling
            .choices
            .iter()
            .map(Choices::extent)
            .chain([self.source.extent()])
    }

    #[inline(always)]
    pub(super) fn groups_of(&self, tile: Tile) -> *mut Group {
        self.groups
            .wrapping_add(tile.start * self.source.shape[0] / 32)
    }

    /// With the table of tiles.
    pub(super) fn extent(&self) -> Range<usize> {
        let count = self.tiling.rows * self.source.shape[0] / 32;
        self.tiling.table.addr()..self.groups.wrapping_add(count).addr()
    }

    /// A chunk is some columns of a whole tile, so that no two threads write one cache line.
    fn blocks_per_chunk(&self) -> usize {
        (VALUES_PER_CHUNK / self.tiling.max_tokens() / self.block_size).max(1)
    }

    fn chunks_per_tile(&self) -> usize {
        (self.source.shape[0] / self.block_size).div_ceil(self.blocks_per_chunk())
    }

    #[inline(always)]
    fn source_of(&self, row: usize) -> *const f32 {
        self.source.row(match self.tiling.choices {
            Some(choices) => [row % self.source.shape[1], row / choices.per_token, 0],
            None => self.source.place(row),
        })
    }
}

impl Work for Activations {
    fn chunks(&self) -> usize {
        self.tiling.count() * self.chunks_per_tile()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        self.sources().collect()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.extent()]
    }
}

impl Kernel for Activations {
    const USES_VNNI: bool = true;

    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let width = self.blocks_per_chunk() * self.block_size;
        let start = chunk % self.chunks_per_tile() * width;
        let end = self.source.shape[0].min(start + width);
        // SAFETY: each block lies in its row, and its groups in the tile.
        unsafe {
            let tile = self.tiling.tile(chunk / self.chunks_per_tile());
            for pass in tile.passes() {
                for (index, row) in self.tiling.rows_of(pass).enumerate() {
                    let (row, groups) = (self.source_of(row), self.groups_of(pass).add(index));
                    for column in (start..end).step_by(self.block_size) {
                        let values = std::slice::from_raw_parts(row.add(column), self.block_size);
                        quantize(
                            s,
                            values,
                            groups.add(column / 32 * pass.tokens),
                            pass.tokens,
                        );
                    }
                }
            }
        }
    }
}

/// # Safety
/// A group must be writable at `to`, and every `stride` after it, for each 32 values.
#[inline(always)]
unsafe fn quantize<S: Simd>(s: S, values: &[f32], to: *mut Group, stride: usize) {
    let (mut peak, mut nan_if_not_finite) = (s.zero(), s.zero());
    for part in values.chunks_exact(S::LANES) {
        // SAFETY: the part is one vector long.
        let x = unsafe { s.load(part.as_ptr()) };
        peak = s.max(peak, s.max(x, s.sub(s.zero(), x)));
        nan_if_not_finite = s.mul_add(x, s.zero(), nan_if_not_finite);
    }
    let peak = s.greatest(peak) + s.sum(nan_if_not_finite);
    let (scale, factor) = (peak / 127.0, 127.0 / peak);
    let factor = if factor.is_finite() { factor } else { 0.0 };

    let pair = |low: i16, high: i16| i32::from(low as u16) | i32::from(high) << 16;
    let mut previous_sum = 0;
    for (index, part) in values.as_chunks().0.iter().enumerate() {
        let (bytes, [[a, b], [c, d]]) = s.to_bytes(part, factor);
        let own_sum = a + b + c + d;
        let sum = match values.len() {
            32 => (scale * f32::from(own_sum)).to_bits() as i32,
            _ => pair(previous_sum, own_sum),
        };
        let offsets = if S::HAS_VNNI {
            [-32 * i32::from(a + b), -32 * i32::from(c + d)]
        } else {
            [pair(-32 * a, -32 * b), pair(-32 * c, -32 * d)]
        };
        // SAFETY: the caller vouches for the place.
        unsafe {
            to.add(index * stride).write(Group {
                bytes,
                offsets,
                scale,
                sum,
            })
        };
        previous_sum = own_sum;
    }
}
