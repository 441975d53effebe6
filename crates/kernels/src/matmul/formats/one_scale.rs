//! Blocks of 32 weights, each of which is `scale * bits + minimum`.

use super::{BlockFormat, Layout};
use crate::matmul::blocks::{Block, FIFTH_BITS, NIBBLES, Sums};
use crate::simd::{Simd, unroll};

/// Four bits, centred on 0.
pub struct Q4_0;

impl BlockFormat for Q4_0 {
    const LAYOUT: Layout = Layout {
        name: "Q4_0",
        ggml_type: 2,
        weights: 32,
        scales: 1,
        words: 4,
        has_scales_last: false,
        has_bit_word: false,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        multiply(block, Bits::Four, centred(block, 8.0), sums);
    }
}

/// Four bits above a minimum.
pub struct Q4_1;

impl BlockFormat for Q4_1 {
    const LAYOUT: Layout = Layout {
        name: "Q4_1",
        ggml_type: 3,
        weights: 32,
        scales: 2,
        words: 4,
        has_scales_last: false,
        has_bit_word: false,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        multiply(block, Bits::Four, block.scale(1), sums);
    }
}

/// Five bits, centred on 0.
pub struct Q5_0;

impl BlockFormat for Q5_0 {
    const LAYOUT: Layout = Layout {
        name: "Q5_0",
        ggml_type: 6,
        weights: 32,
        scales: 1,
        words: 5,
        has_scales_last: false,
        has_bit_word: true,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        multiply(block, Bits::Five, centred(block, 16.0), sums);
    }
}

/// Five bits above a minimum.
pub struct Q5_1;

impl BlockFormat for Q5_1 {
    const LAYOUT: Layout = Layout {
        name: "Q5_1",
        ggml_type: 7,
        weights: 32,
        scales: 2,
        words: 5,
        has_scales_last: false,
        has_bit_word: true,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        multiply(block, Bits::Five, block.scale(1), sums);
    }
}

/// Signed bytes.
pub struct Q8_0;

impl BlockFormat for Q8_0 {
    const LAYOUT: Layout = Layout {
        name: "Q8_0",
        ggml_type: 8,
        weights: 32,
        scales: 1,
        words: 8,
        has_scales_last: false,
        has_bit_word: false,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        multiply(block, Bits::Eight, centred(block, 128.0), sums);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Bits {
    Four,
    Five,
    Eight,
}

/// The minimum that makes the bits `middle` stand for 0.
#[inline(always)]
fn centred<S: Simd>(block: Block<S>, middle: f32) -> S::F {
    block.s.mul(block.scale(0), block.s.splat(-middle))
}

#[inline(always)]
fn multiply<S: Simd>(block: Block<S>, bits: Bits, minimum: S::F, sums: &mut Sums<S>) {
    let (s, scale) = (block.s, block.scale(0));
    let (mut low, mut high) = ([s.splat_int(0); 8], [s.splat_int(0); 8]);
    unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
        match bits {
            Bits::Four => low[index] = block.bits(index % 4, index / 4 * 4, 0, NIBBLES),
            Bits::Five => {
                let nibbles = block.bits(1 + index % 4, index / 4 * 4, 0, NIBBLES);
                low[index] = s.or(nibbles, block.bits(0, index, 4, FIFTH_BITS));
            }
            // A byte is multiplied as two nibbles, the upper of which gets an offset of 8.
            Bits::Eight => {
                low[index] = block.bits(index, 0, 0, NIBBLES);
                high[index] = s.xor(block.bits(index, 4, 0, NIBBLES), s.splat_int(0x0808_0808));
            }
        }
    });
    for token in 0..block.tokens {
        let group = block.group(0, token);
        let mut dot = block.dot(&low, group, s.splat_int(0x0001_0001), bits == Bits::Five);
        if bits == Bits::Eight {
            dot = s.add_i32(
                dot,
                block.dot(&high, group, s.splat_int(0x0010_0010), false),
            );
        }
        let sum = s.bits_as_float(s.splat_int(group.sum));
        let own = s.mul_add(
            s.to_float(dot),
            s.mul(scale, s.splat(group.scale)),
            s.mul(minimum, sum),
        );
        sums.totals[token] = s.add(sums.totals[token], own);
    }
}
