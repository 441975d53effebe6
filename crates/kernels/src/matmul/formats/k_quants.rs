//! Blocks of 256 weights, whose parts have small scales and minimums of their own.

use super::{BlockFormat, Layout};
use crate::matmul::blocks::{Block, FIFTH_BITS, NIBBLES};
use crate::matmul::dots::{Bits, Dots};
use crate::simd::{Simd, unroll};

/// Four bits.
pub struct Q4K;

impl BlockFormat for Q4K {
    const LAYOUT: Layout = Layout {
        name: "Q4_K",
        ggml_type: 12,
        weights: 256,
        scales: 2,
        scale_size: 2,
        words: 35,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        with_minimums(block, Bits::Four, totals);
    }
}

/// Five bits.
pub struct Q5K;

impl BlockFormat for Q5K {
    const LAYOUT: Layout = Layout {
        name: "Q5_K",
        ggml_type: 13,
        weights: 256,
        scales: 2,
        scale_size: 2,
        words: 43,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        with_minimums(block, Bits::Five, totals);
    }
}

/// Each 32 weights have a scale and a minimum of 6 bits.
#[inline(always)]
fn with_minimums<S: Simd, const T: usize>(block: Block<S, T>, bits: Bits, totals: &mut [S::F; T]) {
    const SIX_BITS: i32 = 0x3F3F_3F3F;
    const TOP_BITS: i32 = 0x3030_3030;
    let s = block.s;
    let scales = [
        block.bits(0, 0, 0, SIX_BITS),
        s.or(block.bits(2, 0, 0, NIBBLES), block.bits(0, 6, 4, TOP_BITS)),
    ];
    let scales = [
        scales[0],
        s.shift_right(scales[0], 16),
        scales[1],
        s.shift_right(scales[1], 16),
    ];
    let mut dots = Dots::new(block, bits);
    // Unrolled, these would not fit the CPU's cache of decoded instructions. Fifth bits move one way
    // in the first loop, and the other way in the second.
    let turn = if bits == Bits::Five { 2 } else { 4 };
    for (pair, &scales) in scales.iter().enumerate().take(turn) {
        add_pair(block, bits, pair, scales, &mut dots);
    }
    for (pair, &scales) in (turn..4).zip(&scales[turn..]) {
        add_pair(block, bits, pair, scales, &mut dots);
    }

    let first = block.bits(1, 0, 0, SIX_BITS);
    let second = s.or(block.bits(2, 4, 0, NIBBLES), block.bits(1, 6, 4, TOP_BITS));
    let minimums = [
        s.widen_u8(first, [0, 1]),
        s.widen_u8(first, [2, 3]),
        s.widen_u8(second, [0, 1]),
        s.widen_u8(second, [2, 3]),
    ];
    let (scale, minimum_scale) = (block.scale(0), s.sub(s.zero(), block.scale(1)));
    for (token, total) in totals.iter_mut().enumerate() {
        let mut offset = s.splat_int(0);
        unroll!(pair in [0, 1, 2, 3] {
            let group_sums = s.splat_int(block.group(2 * pair + 1, token).sum);
            offset = s.add_dot_i16(offset, minimums[pair], group_sums);
        });
        let offset = s.mul(s.to_float(offset), minimum_scale);
        let own = s.mul_add(s.to_float(dots.sums[token]), scale, offset);
        *total = s.mul_add(own, s.splat(block.group(0, token).scale), *total);
    }
}

/// Two parts, whose scales are the low bytes of each lane.
#[inline(always)]
fn add_pair<S: Simd, const T: usize>(
    block: Block<S, T>,
    bits: Bits,
    pair: usize,
    scales: S::I,
    dots: &mut Dots<S, T>,
) {
    let (s, nibbles_at) = (block.s, if bits == Bits::Five { 11 } else { 3 });
    unroll!(half in [0, 1] {
        let (part, scale) = (2 * pair + half, s.widen_u8(scales, [half; 2]));
        unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
            let mut weights = block.bits(nibbles_at + 8 * pair + index, 4 * half, 0, NIBBLES);
            if bits == Bits::Five {
                weights = s.or(weights, block.bits(3 + index, part, 4, FIFTH_BITS));
            }
            dots.add(part, index, weights, scale);
        });
    });
}
