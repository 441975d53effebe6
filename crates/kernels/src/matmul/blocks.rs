//! The memory that one block of a group of rows is multiplied from.

use super::activations::Group;
use crate::simd::{Cache, Simd, prefetch};

pub(super) const NIBBLES: i32 = 0x0F0F_0F0F;
pub(super) const FIFTH_BITS: i32 = 0x1010_1010;

/// With the activations of `T` tokens. A part is 32 of its weights.
#[derive(Clone, Copy)]
pub(super) struct Block<S, const T: usize> {
    pub s: S,
    part_bytes: usize,
    scales: *const u8,
    words: *const u8,
    groups: *const Group,
    /// A block's worth of weights that are needed later.
    ahead: *const u8,
}

impl<S: Simd, const T: usize> Block<S, T> {
    /// # Safety
    /// The pointers must be to the scales and the words of a packed block, in the format that it is then
    /// multiplied in, and to the groups of that block for `T` tokens.
    #[inline(always)]
    pub unsafe fn new(
        s: S,
        part_bytes: usize,
        [scales, words]: [*const u8; 2],
        groups: *const Group,
        ahead: *const u8,
    ) -> Self {
        Self {
            s,
            part_bytes,
            scales,
            words,
            groups,
            ahead,
        }
    }

    /// A part's share of what lies ahead. All at once would stall the loads behind them.
    #[inline(always)]
    pub fn prefetch(self, part: usize) {
        let bytes = self.part_bytes;
        prefetch(self.ahead.wrapping_add(part * bytes), bytes, Cache::L1);
    }

    #[inline(always)]
    pub fn scale(self, index: usize) -> S::F {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe {
            self.s
                .load_f16(self.scales.cast::<u16>().add(index * S::LANES))
        }
    }

    /// What stands in the place of a scale, and is no f16.
    #[inline(always)]
    pub fn scale_bits(self, index: usize) -> S::I {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe {
            self.s
                .load_u16(self.scales.cast::<u16>().add(index * S::LANES))
        }
    }

    /// The scale of a format in which it is one byte.
    #[inline(always)]
    pub fn scale_byte(self) -> S::I {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe { self.s.load_u8(self.scales) }
    }

    #[inline(always)]
    pub fn word(self, index: usize) -> S::I {
        // SAFETY: the caller of `new` vouches for the block.
        unsafe { self.s.load_int(self.words.add(index * 4 * S::LANES)) }
    }

    #[inline(always)]
    pub fn group<'a>(self, part: usize, token: usize) -> &'a Group {
        // SAFETY: the caller of `new` vouches for the groups.
        unsafe { &*self.groups.add(part * T + token) }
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

    /// Of the four words from `first` on, the low nibbles have the indices up to 3.
    #[inline(always)]
    pub fn nibbles(self, first: usize, index: usize) -> S::I {
        self.bits(first + index % 4, index / 4 * 4, 0, NIBBLES)
    }
}
