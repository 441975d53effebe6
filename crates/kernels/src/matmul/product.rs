//! A whole matrix times a batch.

use std::marker::PhantomData;
use std::ops::Range;

use super::formats::BlockFormat;
use super::pass::Pass;
use super::tiling::{Tile, Tiling};
use super::{Activations, Packing};
use crate::{Op, Tensor};

/// The weights of a chunk stay in the L2 cache for all its passes, beside those of the next.
const CHUNK_BYTES: usize = 64 << 10;
/// For a few tokens and a small matrix. Threads end at most a chunk apart.
const SHORT_CHUNK_BYTES: usize = 16 << 10;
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
        && activations.has_vnni == packing.isa.has_vnni()
        && output.has_f32_rows()
        && output.is_contiguous()
        && (output.shape[0], output.row_count()) == (packing.rows, activations.tiling.rows);
    let product = Product {
        packing,
        weights,
        activations,
        output,
        cut: Cut::of(&packing, &activations.tiling),
    };
    fits.then(|| Box::new(In::<F>(product, PhantomData)) as _)
}

struct Product {
    packing: Packing,
    weights: *const u8,
    activations: Activations,
    output: Tensor,
    cut: Cut,
}

/// A chunk is some groups of rows times some tiles.
struct Cut {
    groups: usize,
    tiles: usize,
    /// The chunks that have the same tiles.
    parts: usize,
}

impl Cut {
    fn of(packing: &Packing, tiling: &Tiling) -> Self {
        let (wanted, tiles) = (packing.isa.wanted_chunks(), tiling.count());
        let bytes = if tiles == 1 || tiling.choices.is_some() {
            (packing.bytes() / (8 * wanted)).clamp(SHORT_CHUNK_BYTES, CHUNK_BYTES)
        } else {
            CHUNK_BYTES
        };
        // No two threads write one cache line.
        let line = 16 / packing.isa.lanes();
        let groups = (bytes / packing.group_bytes()).min(packing.groups() / wanted);
        let groups = groups.max(1).next_multiple_of(line);
        let parts = packing.groups().div_ceil(groups);
        Self {
            groups,
            tiles: (tiling.choices)
                .map_or(tiles / wanted.div_ceil(parts), |_| 1)
                .max(1),
            parts,
        }
    }
}

// SAFETY: it is only addresses. Whoever runs an operation vouches for the memory.
unsafe impl Sync for Product {}

/// Compiles the product for one format.
struct In<F>(Product, PhantomData<F>);

impl<F: BlockFormat> Op for In<F> {
    fn chunks(&self) -> usize {
        let (cut, tiles) = (&self.0.cut, self.0.activations.tiling.count());
        cut.parts * tiles.div_ceil(cut.tiles)
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.0.activations.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.0.output.extent()]
    }

    unsafe fn run(&self, chunk: usize) {
        assert!(chunk < self.chunks());
        let Product {
            packing,
            activations,
            output,
            cut,
            weights,
        } = &self.0;
        let (tile, group) = (
            chunk / cut.parts * cut.tiles,
            chunk % cut.parts * cut.groups,
        );
        let groups = group..packing.groups().min(group + cut.groups);
        let (tiling, group_bytes) = (&activations.tiling, packing.group_bytes());
        // SAFETY: the indices are below the count, and the activations' table is filled.
        let tiles =
            (tile..tiling.count().min(tile + cut.tiles)).map(|it| unsafe { tiling.tile(it) });
        let passes = tiles.flat_map(Tile::passes);
        // The next chunk is prefetched at an even pace through all, so that the memory is never idle.
        let (count, bytes) = (passes.clone().count(), groups.len() * group_bytes);
        let distance = if count == 1 { PREFETCH_BYTES } else { bytes };
        for (index, tokens) in passes.enumerate() {
            let matrix = weights.wrapping_add(tokens.expert * packing.bytes());
            let ahead = matrix.wrapping_add(group * group_bytes + distance + bytes * index / count);
            let pass = Pass {
                packing,
                matrix,
                groups: groups.clone(),
                activations,
                tokens,
                output,
                ahead: (ahead, F::LAYOUT.bytes() * packing.isa.lanes() / count),
            };
            // SAFETY: `product_in` checked the shapes, and the caller vouches for the memory.
            unsafe {
                if tiling.choices.is_some_and(|it| tokens.expert >= it.experts) {
                    pass.write_zeros();
                } else {
                    pass.run::<F>();
                }
            }
        }
    }
}
