//! A whole matrix times a batch.

use std::marker::PhantomData;
use std::ops::Range;

use super::activations::Group;
use super::blocks::{Block, Sums};
use super::formats::BlockFormat;
use super::{Activations, Packing};
use crate::op::Work;
use crate::simd::{Cache, Kernel, Simd, prefetch};
use crate::{Op, Tensor};

/// The weights of a chunk stay in the L2 cache while the tiles of a long batch pass.
const CHUNK_BYTES: usize = 96 << 10;
/// Far enough ahead to hide the memory's latency.
const PREFETCH_BYTES: usize = 4096;

/// The product for one format. `None` if the shapes disagree.
pub(super) fn product_in<F: BlockFormat>(
    packing: Packing,
    weights: *const u8,
    activations: Activations,
    output: Tensor,
) -> Option<Box<dyn Op>> {
    let fits = activations.block_size == F::LAYOUT.weights
        && activations.source.shape[0] == packing.blocks * F::LAYOUT.weights
        && output.has_f32_rows()
        && output.is_contiguous()
        && (output.shape[0], output.row_count()) == (packing.rows, activations.tiling.rows);
    let product = Product {
        packing,
        weights,
        activations,
        output,
    };
    fits.then(|| In::<F>(product, PhantomData).on(packing.isa))
}

struct Product {
    packing: Packing,
    weights: *const u8,
    activations: Activations,
    output: Tensor,
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for Product {}

/// Compiles the product for one format.
struct In<F>(Product, PhantomData<F>);

impl Product {
    /// An even number, so that no two threads write one cache line.
    fn groups_per_chunk(&self) -> usize {
        (CHUNK_BYTES / self.packing.group_bytes())
            .max(1)
            .next_multiple_of(2)
    }

    fn chunks_per_matrix(&self) -> usize {
        self.packing.groups().div_ceil(self.groups_per_chunk())
    }

    /// # Safety
    /// `tile` must hold `tokens` tokens, and `group` must be one of the weights', counted over all experts.
    #[inline(always)]
    unsafe fn multiply_group<F: BlockFormat, S: Simd>(
        &self,
        s: S,
        group: usize,
        (tile, tokens): (*const Group, usize),
        sums: &mut Sums<S>,
    ) {
        let start = self
            .weights
            .wrapping_add(group * self.packing.group_bytes());
        let words = start.wrapping_add(self.packing.scale_bytes());
        let block_bytes = F::LAYOUT.bytes() * S::LANES;
        sums.totals[..tokens].fill(s.zero());
        for block in 0..self.packing.blocks {
            prefetch(
                start.wrapping_add(block * block_bytes + PREFETCH_BYTES),
                block_bytes,
                Cache::L2,
            );
            // SAFETY: these are the places of the block in the group and in the tile.
            let block = unsafe {
                Block::new(
                    s,
                    start.cast::<u16>().add(block * F::LAYOUT.scales * S::LANES),
                    words.add(block * F::LAYOUT.words * 4 * S::LANES),
                    tile.add(block * F::LAYOUT.weights / 32 * tokens),
                    tokens,
                )
            };
            F::multiply(block, sums);
        }
    }

    /// # Safety
    /// The token and the group must be in the output.
    #[inline(always)]
    unsafe fn store<S: Simd>(&self, s: S, token: usize, group: usize, totals: &S::F) {
        let (rows, first) = (self.packing.rows, group * S::LANES);
        // SAFETY: no more is written than the token's row has left.
        unsafe {
            let to = self.output.data.cast::<f32>().add(token * rows + first);
            if first + S::LANES <= rows {
                s.store(to, *totals);
            } else {
                to.copy_from_nonoverlapping(std::ptr::from_ref(totals).cast(), rows - first);
            }
        }
    }
}

impl<F: BlockFormat> Work for In<F> {
    fn chunks(&self) -> usize {
        let tiling = &self.0.activations.tiling;
        self.0.chunks_per_matrix() * tiling.choices.map_or(1, |_| tiling.count())
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.0.activations.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.0.output.extent()]
    }
}

impl<F: BlockFormat> Kernel for In<F> {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let product = &self.0;
        let tiling = &product.activations.tiling;
        let (tile, part) = (
            chunk / product.chunks_per_matrix(),
            chunk % product.chunks_per_matrix(),
        );
        let (tiles, experts) = tiling
            .choices
            .map_or((0..tiling.count(), 1), |it| (tile..tile + 1, it.experts));
        let first = part * product.groups_per_chunk();
        let groups = first..(first + product.groups_per_chunk()).min(product.packing.groups());
        let mut sums = Sums::new(s);
        for index in tiles {
            // SAFETY: `product` checked the shapes, and the activations are filled.
            unsafe {
                let tile = tiling.tile(index);
                let (bytes, skipped) = (
                    product.activations.groups_of(tile),
                    tile.expert * product.packing.groups(),
                );
                for group in groups.clone() {
                    match tile.tokens {
                        0 => break,
                        _ if tile.expert >= experts => sums.totals.fill(s.zero()),
                        // One token's sums stay in registers.
                        1 => product.multiply_group::<F, S>(
                            s,
                            skipped + group,
                            (bytes, 1),
                            &mut sums,
                        ),
                        count => product.multiply_group::<F, S>(
                            s,
                            skipped + group,
                            (bytes, count),
                            &mut sums,
                        ),
                    }
                    for (row, totals) in tiling.rows_of(tile).zip(&sums.totals) {
                        product.store(s, row, group, totals);
                    }
                }
            }
        }
    }
}
