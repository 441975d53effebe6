//! ggml's block formats. Each is a type, which must say how it is laid out and how it multiplies.

// So that a format which `quant.rs` does not list is an error.
#![deny(dead_code)]

mod k_quants;
mod one_scale;
mod six_bits;
mod tables;

pub(super) use k_quants::{Q4K, Q5K};
pub(super) use one_scale::{Q4_0, Q4_1, Q5_0, Q5_1, Q8_0};
pub(super) use six_bits::Q6K;
pub(super) use tables::{Iq4Nl, Iq4Xs, Mxfp4};

use super::blocks::Block;
use crate::simd::Simd;

pub(super) trait BlockFormat: Sync + 'static {
    const LAYOUT: Layout;

    /// Adds the block's products to each token's total. It must be `#[inline(always)]`.
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]);
}

/// One of ggml's blocks, as scales and 32-bit words.
#[derive(Debug)]
pub(super) struct Layout {
    pub name: &'static str,
    pub ggml_type: u32,
    pub weights: usize,
    pub scales: usize,
    /// 2 bytes, or 1.
    pub scale_size: usize,
    pub words: usize,
    pub has_scales_last: bool,
    /// `None` if packing leaves a block's words as they are.
    pub order: Option<BitOrder>,
}

/// Moves the bits of a block's words to where they are cheaper to take out, and back.
#[derive(Debug, Clone, Copy)]
pub(super) struct BitOrder {
    pub pack: fn(&mut [[u8; 4]]),
    pub unpack: fn(&mut [[u8; 4]]),
}

impl Layout {
    pub const fn bytes(&self) -> usize {
        self.scale_size * self.scales + 4 * self.words
    }

    /// Where the scales and the words start.
    pub fn offsets(&self) -> (usize, usize) {
        if self.has_scales_last {
            (4 * self.words, 0)
        } else {
            (0, self.scale_size * self.scales)
        }
    }
}
