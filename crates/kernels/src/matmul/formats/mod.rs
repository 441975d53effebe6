//! ggml's block formats. Each is a type, which must say how it is laid out and how it multiplies.

// So that a format which `quant.rs` does not list is an error.
#![deny(dead_code)]

mod k_quants;
mod one_scale;

pub(super) use k_quants::{Q4K, Q5K, Q6K};
pub(super) use one_scale::{Q4_0, Q4_1, Q5_0, Q5_1, Q8_0};

use super::blocks::{Block, Sums};
use crate::simd::Simd;

pub(super) trait BlockFormat: Sync + 'static {
    const LAYOUT: Layout;

    /// Adds the block's products to `sums.totals`. It must be `#[inline(always)]`.
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>);
}

/// One of ggml's blocks, as f16 scales and 32-bit words.
#[derive(Debug, PartialEq)]
pub(super) struct Layout {
    pub name: &'static str,
    pub ggml_type: u32,
    pub weights: usize,
    pub scales: usize,
    pub words: usize,
    pub has_scales_last: bool,
    /// Whether the first word holds the fifth bit of each of 32 weights, in their order.
    pub has_bit_word: bool,
}

impl Layout {
    pub const fn bytes(&self) -> usize {
        2 * self.scales + 4 * self.words
    }

    /// Where the scales and the words start.
    pub fn offsets(&self) -> (usize, usize) {
        if self.has_scales_last {
            (4 * self.words, 0)
        } else {
            (0, 2 * self.scales)
        }
    }
}
