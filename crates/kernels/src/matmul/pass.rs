//! One pass: some groups of rows times a few tokens.

use std::marker::PhantomData;
use std::ops::Range;

use super::blocks::Block;
use super::formats::BlockFormat;
use super::tiling::Tile;
use super::{Activations, Packing};
use crate::Tensor;
use crate::rows::pieces;
use crate::simd::{Kernel, Simd};

pub(super) struct Pass<'a> {
    pub packing: &'a Packing,
    pub matrix: *const u8,
    pub groups: Range<usize>,
    pub activations: &'a Activations,
    pub tokens: Tile,
    pub output: &'a Tensor,
    /// The first weights to prefetch, and how far that moves on with each block.
    pub ahead: (*const u8, usize),
}

impl Pass<'_> {
    /// # Safety
    /// The packing must be in this format, the activations filled, and all else in range.
    pub unsafe fn run<F: BlockFormat>(&self) {
        let isa = self.packing.isa;
        // SAFETY: the caller vouches for the pass.
        unsafe {
            match self.tokens.tokens {
                1 => isa.run(&Compiled::<F, 1>(self, PhantomData), 0),
                2 => isa.run(&Compiled::<F, 2>(self, PhantomData), 0),
                3 => isa.run(&Compiled::<F, 3>(self, PhantomData), 0),
                4 => isa.run(&Compiled::<F, 4>(self, PhantomData), 0),
                _ => isa.run(&Compiled::<F, 8>(self, PhantomData), 0),
            }
        }
    }

    /// # Safety
    /// The tokens and the groups must be in the output.
    pub unsafe fn write_zeros(&self) {
        let (lanes, rows) = (self.packing.isa.lanes(), self.packing.rows);
        let (start, end) = (self.groups.start * lanes, rows.min(self.groups.end * lanes));
        // SAFETY: the caller vouches for both.
        unsafe {
            for token in self.activations.tiling.rows_of(self.tokens) {
                (self.output.data.cast::<f32>().add(token * rows + start))
                    .write_bytes(0, end - start);
            }
        }
    }
}

/// For one format and one number of tokens.
struct Compiled<'a, F, const T: usize>(&'a Pass<'a>, PhantomData<F>);

impl<F: BlockFormat, const T: usize> Kernel for Compiled<'_, F, T> {
    const USES_VNNI: bool = true;

    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, _: usize) {
        let (pass, layout) = (self.0, &F::LAYOUT);
        let part_bytes = layout.bytes() * S::LANES * 32 / layout.weights;
        let (blocks, rows) = (pass.packing.blocks, pass.packing.rows);
        let (group_bytes, scale_bytes) = (pass.packing.group_bytes(), pass.packing.scale_bytes());
        let (bytes, (mut ahead, step)) = (pass.activations.groups_of(pass.tokens), pass.ahead);
        // SAFETY: these are the places of each block in its group and in the tokens' activations, and
        // no more is written than a token's row has left.
        unsafe {
            let mut outputs = [pass.output.data.cast::<f32>(); T];
            for (output, token) in outputs
                .iter_mut()
                .zip(pass.activations.tiling.rows_of(pass.tokens))
            {
                *output = output.add(token * rows);
            }
            for group in pass.groups.clone() {
                let (start, mut totals) = (pass.matrix.add(group * group_bytes), [s.zero(); T]);
                for block in 0..blocks {
                    let scales = start.add(block * layout.scales * layout.scale_size * S::LANES);
                    let words = start.add(scale_bytes + block * layout.words * 4 * S::LANES);
                    let bytes = bytes.add(block * layout.weights / 32 * T);
                    F::multiply(
                        Block::new(s, part_bytes, [scales, words], bytes, ahead),
                        &mut totals,
                    );
                    ahead = ahead.wrapping_add(step);
                }
                for (output, total) in outputs.into_iter().zip(totals) {
                    pieces::store(
                        s,
                        output.add(group * S::LANES),
                        rows - group * S::LANES,
                        total,
                    );
                }
            }
        }
    }
}
