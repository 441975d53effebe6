//! The products of 32 weights of each row with the bytes of a few tokens.
//!
//! Without VNNI they are summed in 16 bits for as long as they fit. Both ways give the same integers.

use super::blocks::Block;
use crate::simd::{Simd, unroll};

/// The factor 1.
pub(super) const ONES: i32 = 0x0001_0001;

/// What the weights' bytes hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bits {
    Four,
    Five,
    /// They count from -32. The 16-bit sums may wrap around, but end in range.
    Six,
    Signed,
}

/// For each token, with a lane for each row.
pub(super) struct Dots<S: Simd, const T: usize> {
    block: Block<S, T>,
    bits: Bits,
    /// Of the weights that share a factor, before it.
    partial: [S::I; T],
    pub sums: [S::I; T],
}

impl<S: Simd, const T: usize> Dots<S, T> {
    #[inline(always)]
    pub fn new(block: Block<S, T>, bits: Bits) -> Self {
        let zeros = [block.s.splat_int(0); T];
        Self {
            block,
            bits,
            partial: zeros,
            sums: zeros,
        }
    }

    /// Adds four weights of each row, times a small factor that stands twice in each lane, in 16
    /// bits. It must be called for the indices 0 to 7 of a part in order, with one factor, or with
    /// one for each half if the weights have six bits.
    #[inline(always)]
    pub fn add(&mut self, part: usize, index: usize, weights: S::I, factor: S::I) {
        let s = self.block.s;
        if index == 0 {
            self.block.prefetch(part);
        }
        let unsigned = match self.bits {
            Bits::Signed if S::HAS_VNNI => {
                s.xor(weights, s.splat_int(0x8080_8080_u32.cast_signed()))
            }
            Bits::Signed => s.abs_i8(weights),
            _ => weights,
        };
        unroll!(token in [0, 1, 2, 3, 4, 5, 6, 7] {
            if token < T {
                self.add_for(token, (part, index), [weights, unsigned], factor);
            }
        });
    }

    #[inline(always)]
    fn add_for(
        &mut self,
        token: usize,
        (part, index): (usize, usize),
        [weights, unsigned]: [S::I; 2],
        factor: S::I,
    ) {
        let s = self.block.s;
        // The products that are summed before the factor.
        let run = match self.bits {
            Bits::Six => 4,
            _ if S::HAS_VNNI => 8,
            Bits::Four => 8,
            Bits::Five => 4,
            Bits::Signed => 1,
        };
        let group = self.block.group(part, token);
        let before = match self.bits {
            _ if !index.is_multiple_of(run) => self.partial[token],
            Bits::Six => s.splat_int(group.offsets[index / 4]),
            Bits::Signed if S::HAS_VNNI => s.splat_int(4 * (group.offsets[0] + group.offsets[1])),
            _ => s.splat_int(0),
        };
        let bytes = s.splat_int(group.bytes[index]);
        let partial = match self.bits {
            _ if S::HAS_VNNI => s.add_dot_u8(before, unsigned, bytes),
            Bits::Signed => s.dot_u8(unsigned, s.with_sign_i8(bytes, weights)),
            _ => s.add_i16(before, s.dot_u8(unsigned, bytes)),
        };
        if (index + 1).is_multiple_of(run) {
            let scaled = if S::HAS_VNNI {
                s.mul_i32(partial, s.shift_right_signed(factor, 16))
            } else {
                s.dot_i16(partial, factor)
            };
            self.sums[token] = s.settled(s.add_i32(self.sums[token], scaled));
        } else {
            self.partial[token] = s.settled(partial);
        }
    }

    /// Adds the sums to the totals, times the block's scale and each token's.
    #[inline(always)]
    pub fn add_to(&self, totals: &mut [S::F; T], scale: S::F) {
        let s = self.block.s;
        for (token, total) in totals.iter_mut().enumerate() {
            let scale = s.mul(scale, s.splat(self.block.group(0, token).scale));
            *total = s.mul_add(s.to_float(self.sums[token]), scale, *total);
        }
    }
}
