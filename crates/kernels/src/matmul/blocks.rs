//! One block of a group of rows, times the tokens of a tile, in each format.
//!
//! Products are summed in 16 bits for as long as they fit: 16 of 4 bits by 8, or 8 of 5 bits by 8.

use super::Format;
use super::activations::Group;
use super::tiling::MAX_TILE;
use crate::simd::{Simd, unroll};

const NIBBLES: i32 = 0x0F0F_0F0F;
const FIFTH_BITS: i32 = 0x1010_1010;

/// The memory that a block's product reads.
#[derive(Clone, Copy)]
pub(super) struct Block<S> {
    s: S,
    scales: *const u16,
    words: *const u8,
    groups: *const Group,
    tokens: usize,
}

/// For each token, with a lane for each row.
pub(super) struct Sums<S: Simd> {
    pub totals: [S::F; MAX_TILE],
    /// Of the block at hand.
    integers: [S::I; MAX_TILE],
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    pub fn new(s: S) -> Self {
        Self {
            totals: [s.zero(); MAX_TILE],
            integers: [s.splat_int(0); MAX_TILE],
        }
    }
}

impl<S: Simd> Block<S> {
    /// # Safety
    /// The pointers must be to a packed block, in the format that it is then multiplied in, and to
    /// the groups of that block for `tokens` tokens.
    #[inline(always)]
    pub unsafe fn new(
        s: S,
        scales: *const u16,
        words: *const u8,
        groups: *const Group,
        tokens: usize,
    ) -> Self {
        Self {
            s,
            scales,
            words,
            groups,
            tokens: tokens.min(MAX_TILE),
        }
    }

    #[inline(always)]
    fn scale(self, index: usize) -> S::F {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe { self.s.load_f16(self.scales.add(index * S::LANES)) }
    }

    #[inline(always)]
    fn word(self, index: usize) -> S::I {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe { self.s.load_int(self.words.add(index * 4 * S::LANES)) }
    }

    #[inline(always)]
    fn group<'a>(self, index: usize, token: usize) -> &'a Group {
        // SAFETY: the caller of `new` vouches for the groups.
        unsafe { &*self.groups.add(index * self.tokens + token) }
    }

    /// The `mask`ed bits of a word, after moving bit `from` of each byte to bit `to`.
    #[inline(always)]
    fn bits(self, word: usize, from: usize, to: usize, mask: i32) -> S::I {
        let (s, word) = (self.s, self.word(word));
        let moved = if from >= to {
            s.shift_right(word, from - to)
        } else {
            s.shift_left(word, to - from)
        };
        s.and(moved, s.splat_int(mask))
    }

    /// Sixteen weights of each row times the same half of a group, as two 16-bit sums.
    #[inline(always)]
    fn half_dot(self, weights: &[S::I; 8], group: &Group, half: usize) -> S::I {
        let s = self.s;
        let mut products = [weights[0]; 4];
        unroll!(index in [0, 1, 2, 3] {
            let at = 4 * half + index;
            products[index] = s.dot_u8(weights[at], s.splat_int(group.bytes[at]));
        });
        let [a, b, c, d] = products;
        s.add_i16(s.add_i16(a, b), s.add_i16(c, d))
    }

    /// 32 weights of each row times a group, times a 16-bit factor that stands twice in each lane.
    #[inline(always)]
    fn dot(self, weights: &[S::I; 8], group: &Group, factor: S::I, has_fifth_bit: bool) -> S::I {
        let s = self.s;
        let (first, second) = (
            self.half_dot(weights, group, 0),
            self.half_dot(weights, group, 1),
        );
        if has_fifth_bit {
            s.add_i32(s.dot_i16(first, factor), s.dot_i16(second, factor))
        } else {
            s.dot_i16(s.add_i16(first, second), factor)
        }
    }

    #[inline(always)]
    pub fn multiply(self, format: Format, sums: &mut Sums<S>) {
        match format {
            Format::Q4K => self.k_with_minimums(false, sums),
            Format::Q5K => self.k_with_minimums(true, sums),
            Format::Q6K => self.q6_k(sums),
            _ => self.with_one_scale(format, sums),
        }
    }

    /// A weight is `scale * bits + minimum`.
    #[inline(always)]
    fn with_one_scale(self, format: Format, sums: &mut Sums<S>) {
        let (s, scale) = (self.s, self.scale(0));
        let minimum = match format {
            Format::Q4_0 => s.mul(scale, s.splat(-8.0)),
            Format::Q5_0 => s.mul(scale, s.splat(-16.0)),
            Format::Q8_0 => s.mul(scale, s.splat(-128.0)),
            _ => self.scale(1),
        };
        let has_fifth_bit = matches!(format, Format::Q5_0 | Format::Q5_1);
        let (mut low, mut high) = ([s.splat_int(0); 8], [s.splat_int(0); 8]);
        unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
            if format == Format::Q8_0 {
                // A byte is multiplied as two nibbles, the upper of which gets an offset of 8.
                low[index] = self.bits(index, 0, 0, NIBBLES);
                high[index] = s.xor(self.bits(index, 4, 0, NIBBLES), s.splat_int(0x0808_0808));
            } else {
                low[index] = self.bits(usize::from(has_fifth_bit) + index % 4, index / 4 * 4, 0, NIBBLES);
            }
            if has_fifth_bit {
                low[index] = s.or(low[index], self.bits(0, index, 4, FIFTH_BITS));
            }
        });
        for token in 0..self.tokens {
            let group = self.group(0, token);
            let mut dot = self.dot(&low, group, s.splat_int(0x0001_0001), has_fifth_bit);
            if format == Format::Q8_0 {
                dot = s.add_i32(dot, self.dot(&high, group, s.splat_int(0x0010_0010), false));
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

    /// Q4_K and Q5_K: each 32 weights have a scale and a minimum of 6 bits.
    #[inline(always)]
    fn k_with_minimums(self, has_fifth_bit: bool, sums: &mut Sums<S>) {
        const SIX_BITS: i32 = 0x3F3F_3F3F;
        const TOP_BITS: i32 = 0x3030_3030;
        let s = self.s;
        let scales = [
            self.bits(0, 0, 0, SIX_BITS),
            s.or(self.bits(2, 0, 0, NIBBLES), self.bits(0, 6, 4, TOP_BITS)),
        ];
        let nibbles_at = if has_fifth_bit { 11 } else { 3 };
        unroll!(part in [0, 1, 2, 3, 4, 5, 6, 7] {
            let mut weights = [s.splat_int(0); 8];
            unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
                weights[index] = self.bits(nibbles_at + part / 2 * 8 + index, part % 2 * 4, 0, NIBBLES);
                if has_fifth_bit {
                    weights[index] = s.or(weights[index], self.bits(3 + index, part, 4, FIFTH_BITS));
                }
            });
            let scale = s.widen_u8(scales[part / 4], [part % 4; 2]);
            for token in 0..self.tokens {
                let dot = self.dot(&weights, self.group(part, token), scale, has_fifth_bit);
                sums.integers[token] = if part == 0 { dot } else { s.add_i32(sums.integers[token], dot) };
            }
        });

        let first = self.bits(1, 0, 0, SIX_BITS);
        let second = s.or(self.bits(2, 4, 0, NIBBLES), self.bits(1, 6, 4, TOP_BITS));
        let minimums = [
            s.widen_u8(first, [0, 1]),
            s.widen_u8(first, [2, 3]),
            s.widen_u8(second, [0, 1]),
            s.widen_u8(second, [2, 3]),
        ];
        let (scale, minimum_scale) = (self.scale(0), s.sub(s.zero(), self.scale(1)));
        for token in 0..self.tokens {
            let mut offset = s.splat_int(0);
            unroll!(pair in [0, 1, 2, 3] {
                let group_sums = s.splat_int(self.group(2 * pair + 1, token).sum);
                offset = s.add_i32(offset, s.dot_i16(minimums[pair], group_sums));
            });
            let offset = s.mul(s.to_float(offset), minimum_scale);
            let own = s.mul_add(s.to_float(sums.integers[token]), scale, offset);
            sums.totals[token] =
                s.mul_add(own, s.splat(self.group(7, token).scale), sums.totals[token]);
        }
    }

    /// Each 16 weights have a signed scale. Their 16-bit sums may wrap around, but are in range
    /// again once the weights' offset is taken out.
    #[inline(always)]
    fn q6_k(self, sums: &mut Sums<S>) {
        const TOP_BITS: i32 = 0x3030_3030;
        let s = self.s;
        unroll!(part in [0, 1, 2, 3, 4, 5, 6, 7] {
            let (half, quarter) = (part / 4, part % 4);
            let mut weights = [s.splat_int(0); 8];
            unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
                let low = self.bits(16 * half + quarter % 2 * 8 + index, quarter / 2 * 4, 0, NIBBLES);
                weights[index] = s.or(low, self.bits(32 + 8 * half + index, 2 * quarter, 4, TOP_BITS));
            });
            let (word, at) = (self.word(48 + part / 2), part % 2 * 2);
            let scales = [s.widen_i8(word, [at; 2]), s.widen_i8(word, [at + 1; 2])];
            for token in 0..self.tokens {
                let group = self.group(part, token);
                let mut dot = if part == 0 { s.splat_int(0) } else { sums.integers[token] };
                unroll!(half in [0, 1] {
                    let centred = s.add_i16(self.half_dot(&weights, group, half), s.splat_int(group.offsets[half]));
                    dot = s.add_i32(dot, s.dot_i16(centred, scales[half]));
                });
                sums.integers[token] = dot;
            }
        });
        let scale = self.scale(0);
        for token in 0..self.tokens {
            let own = s.mul(s.to_float(sums.integers[token]), scale);
            sums.totals[token] =
                s.mul_add(own, s.splat(self.group(7, token).scale), sums.totals[token]);
        }
    }
}
