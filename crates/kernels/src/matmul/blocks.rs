//! One block of a group of rows, times the tokens of a tile: the steps that all formats share.
//!
//! Products are summed in 16 bits for as long as they fit: 16 of 4 bits by 8, or 8 of 5 bits by 8.

use super::activations::Group;
use super::tiling::MAX_TILE;
use crate::simd::{Simd, unroll};

pub(super) const NIBBLES: i32 = 0x0F0F_0F0F;
pub(super) const FIFTH_BITS: i32 = 0x1010_1010;

/// The memory that a block's product reads.
#[derive(Clone, Copy)]
pub(super) struct Block<S> {
    pub s: S,
    scales: *const u16,
    words: *const u8,
    groups: *const Group,
    pub tokens: usize,
}

/// For each token, with a lane for each row.
pub(super) struct Sums<S: Simd> {
    pub totals: [S::F; MAX_TILE],
    /// Of the block at hand.
    pub integers: [S::I; MAX_TILE],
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
    pub fn scale(self, index: usize) -> S::F {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe { self.s.load_f16(self.scales.add(index * S::LANES)) }
    }

    #[inline(always)]
    pub fn word(self, index: usize) -> S::I {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe { self.s.load_int(self.words.add(index * 4 * S::LANES)) }
    }

    #[inline(always)]
    pub fn group<'a>(self, index: usize, token: usize) -> &'a Group {
        // SAFETY: the caller of `new` vouches for the groups.
        unsafe { &*self.groups.add(index * self.tokens + token) }
    }

    /// The `mask`ed bits of a word, after moving bit `from` of each byte to bit `to`.
    #[inline(always)]
    pub fn bits(self, word: usize, from: usize, to: usize, mask: i32) -> S::I {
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
    pub fn half_dot(self, weights: &[S::I; 8], group: &Group, half: usize) -> S::I {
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
    pub fn dot(
        self,
        weights: &[S::I; 8],
        group: &Group,
        factor: S::I,
        has_fifth_bit: bool,
    ) -> S::I {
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
}
