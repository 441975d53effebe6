//! Blocks of 32 weights, each of which is `scale * bits + minimum`.

use super::{BitOrder, BlockFormat, Layout};
use crate::matmul::blocks::{Block, FIFTH_BITS};
use crate::matmul::dots::{Bits, Dots, ONES};
use crate::simd::{Simd, unroll};

/// The first word holds the fifth bit of each weight. Bit `n` of each of its bytes comes to belong
/// to the `n`th four weights.
const FIFTH_BITS_BY_INDEX: BitOrder = BitOrder {
    pack: |words| words[0] = transposed(words[0], 4),
    unpack: |words| words[0] = transposed(words[0], 8),
};

/// Reads the bits as a matrix with rows of `width`.
fn transposed(word: [u8; 4], width: usize) -> [u8; 4] {
    let bits = u32::from_le_bytes(word);
    let moved = (0..32).map(|at| (bits >> at & 1) << (at % width * (32 / width) + at / width));
    moved.sum::<u32>().to_le_bytes()
}

/// Four bits, centred on 0.
pub struct Q4_0;

impl BlockFormat for Q4_0 {
    const LAYOUT: Layout = Layout {
        name: "Q4_0",
        ggml_type: 2,
        weights: 32,
        scales: 1,
        scale_size: 2,
        words: 4,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        add_above(
            block,
            four_bits(block),
            block.scale(0),
            below(block.s, block.scale(0), 8.0),
            totals,
        );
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
        scale_size: 2,
        words: 4,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        add_above(
            block,
            four_bits(block),
            block.scale(0),
            block.scale(1),
            totals,
        );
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
        scale_size: 2,
        words: 5,
        has_scales_last: false,
        order: Some(FIFTH_BITS_BY_INDEX),
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        add_above(
            block,
            five_bits(block),
            block.scale(0),
            below(block.s, block.scale(0), 16.0),
            totals,
        );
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
        scale_size: 2,
        words: 5,
        has_scales_last: false,
        order: Some(FIFTH_BITS_BY_INDEX),
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        add_above(
            block,
            five_bits(block),
            block.scale(0),
            block.scale(1),
            totals,
        );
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
        scale_size: 2,
        words: 8,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        let mut dots = Dots::new(block, Bits::Signed);
        unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
            dots.add(0, index, block.word(index), block.s.splat_int(ONES));
        });
        dots.add_to(totals, block.scale(0));
    }
}

#[inline(always)]
fn four_bits<S: Simd, const T: usize>(block: Block<S, T>) -> Dots<S, T> {
    let mut dots = Dots::new(block, Bits::Four);
    unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
        dots.add(0, index, block.nibbles(0, index), block.s.splat_int(ONES));
    });
    dots
}

#[inline(always)]
fn five_bits<S: Simd, const T: usize>(block: Block<S, T>) -> Dots<S, T> {
    let (s, mut dots) = (block.s, Dots::new(block, Bits::Five));
    unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
        let weights = s.or(block.nibbles(1, index), block.bits(0, index, 4, FIFTH_BITS));
        dots.add(0, index, weights, s.splat_int(ONES));
    });
    dots
}

/// The minimum that makes the bits `middle` stand for 0.
#[inline(always)]
pub(super) fn below<S: Simd>(s: S, scale: S::F, middle: f32) -> S::F {
    s.mul(scale, s.splat(-middle))
}

#[inline(always)]
pub(super) fn add_above<S: Simd, const T: usize>(
    block: Block<S, T>,
    dots: Dots<S, T>,
    scale: S::F,
    minimum: S::F,
    totals: &mut [S::F; T],
) {
    let s = block.s;
    for (token, total) in totals.iter_mut().enumerate() {
        let sum = s.bits_as_float(s.splat_int(block.group(0, token).sum));
        *total = s.mul_add(minimum, sum, *total);
    }
    dots.add_to(totals, scale);
}
