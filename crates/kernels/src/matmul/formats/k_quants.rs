//! Blocks of 256 weights, whose parts have small scales of their own.

use super::{BlockFormat, Layout};
use crate::matmul::blocks::{Block, FIFTH_BITS, NIBBLES, Sums};
use crate::simd::{Simd, unroll};

/// Four bits.
pub struct Q4K;

impl BlockFormat for Q4K {
    const LAYOUT: Layout = Layout {
        name: "Q4_K",
        ggml_type: 12,
        weights: 256,
        scales: 2,
        words: 35,
        has_scales_last: false,
        has_bit_word: false,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        with_minimums(block, false, sums);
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
        words: 43,
        has_scales_last: false,
        has_bit_word: false,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        with_minimums(block, true, sums);
    }
}

/// Six bits, with a signed scale for each 16 weights. Their 16-bit sums may wrap around, but are in
/// range again once the weights' offset is taken out.
pub struct Q6K;

impl BlockFormat for Q6K {
    const LAYOUT: Layout = Layout {
        name: "Q6_K",
        ggml_type: 14,
        weights: 256,
        scales: 1,
        words: 52,
        has_scales_last: true,
        has_bit_word: false,
    };

    #[inline(always)]
    fn multiply<S: Simd>(block: Block<S>, sums: &mut Sums<S>) {
        const TOP_BITS: i32 = 0x3030_3030;
        let s = block.s;
        unroll!(part in [0, 1, 2, 3, 4, 5, 6, 7] {
            let (half, quarter) = (part / 4, part % 4);
            let mut weights = [s.splat_int(0); 8];
            unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
                let low = block.bits(16 * half + quarter % 2 * 8 + index, quarter / 2 * 4, 0, NIBBLES);
                weights[index] = s.or(low, block.bits(32 + 8 * half + index, 2 * quarter, 4, TOP_BITS));
            });
            let (word, at) = (block.word(48 + part / 2), part % 2 * 2);
            let scales = [s.widen_i8(word, [at; 2]), s.widen_i8(word, [at + 1; 2])];
            for token in 0..block.tokens {
                let group = block.group(part, token);
                let mut dot = if part == 0 { s.splat_int(0) } else { sums.integers[token] };
                unroll!(half in [0, 1] {
                    let centred = s.add_i16(block.half_dot(&weights, group, half), s.splat_int(group.offsets[half]));
                    dot = s.add_i32(dot, s.dot_i16(centred, scales[half]));
                });
                sums.integers[token] = dot;
            }
        });
        let scale = block.scale(0);
        for token in 0..block.tokens {
            let own = s.mul(s.to_float(sums.integers[token]), scale);
            sums.totals[token] = s.mul_add(
                own,
                s.splat(block.group(7, token).scale),
                sums.totals[token],
            );
        }
    }
}

/// Each 32 weights have a scale and a minimum of 6 bits.
#[inline(always)]
fn with_minimums<S: Simd>(block: Block<S>, has_fifth_bit: bool, sums: &mut Sums<S>) {
    const SIX_BITS: i32 = 0x3F3F_3F3F;
    const TOP_BITS: i32 = 0x3030_3030;
    let s = block.s;
    let scales = [
        block.bits(0, 0, 0, SIX_BITS),
        s.or(block.bits(2, 0, 0, NIBBLES), block.bits(0, 6, 4, TOP_BITS)),
    ];
    let nibbles_at = if has_fifth_bit { 11 } else { 3 };
    unroll!(part in [0, 1, 2, 3, 4, 5, 6, 7] {
        let mut weights = [s.splat_int(0); 8];
        unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
            weights[index] = block.bits(nibbles_at + part / 2 * 8 + index, part % 2 * 4, 0, NIBBLES);
            if has_fifth_bit {
                weights[index] = s.or(weights[index], block.bits(3 + index, part, 4, FIFTH_BITS));
            }
        });
        let scale = s.widen_u8(scales[part / 4], [part % 4; 2]);
        for token in 0..block.tokens {
            let dot = block.dot(&weights, block.group(part, token), scale, has_fifth_bit);
            sums.integers[token] = if part == 0 { dot } else { s.add_i32(sums.integers[token], dot) };
        }
    });

    let first = block.bits(1, 0, 0, SIX_BITS);
    let second = s.or(block.bits(2, 4, 0, NIBBLES), block.bits(1, 6, 4, TOP_BITS));
    let minimums = [
        s.widen_u8(first, [0, 1]),
        s.widen_u8(first, [2, 3]),
        s.widen_u8(second, [0, 1]),
        s.widen_u8(second, [2, 3]),
    ];
    let (scale, minimum_scale) = (block.scale(0), s.sub(s.zero(), block.scale(1)));
    for token in 0..block.tokens {
        let mut offset = s.splat_int(0);
        unroll!(pair in [0, 1, 2, 3] {
            let group_sums = s.splat_int(block.group(2 * pair + 1, token).sum);
            offset = s.add_i32(offset, s.dot_i16(minimums[pair], group_sums));
        });
        let offset = s.mul(s.to_float(offset), minimum_scale);
        let own = s.mul_add(s.to_float(sums.integers[token]), scale, offset);
        sums.totals[token] = s.mul_add(
            own,
            s.splat(block.group(7, token).scale),
            sums.totals[token],
        );
    }
}
