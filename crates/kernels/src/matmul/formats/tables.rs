//! Four bits that choose one of sixteen unevenly spaced values.

use super::one_scale::{add_above, below};
use super::{BlockFormat, Layout};
use crate::matmul::blocks::Block;
use crate::matmul::dots::{Bits, Dots, ONES};
use crate::simd::{Simd, unroll};

const NON_LINEAR: [i8; 16] = [
    -127, -104, -83, -65, -49, -35, -22, -10, 1, 13, 25, 38, 53, 69, 89, 113,
];
/// The floats of four bits, each doubled, plus 12.
const FLOATS: [i8; 16] = [12, 13, 14, 15, 16, 18, 20, 24, 12, 11, 10, 9, 8, 6, 4, 0];

pub struct Iq4Nl;

impl BlockFormat for Iq4Nl {
    const LAYOUT: Layout = Layout {
        name: "IQ4_NL",
        ggml_type: 20,
        weights: 32,
        scales: 1,
        scale_size: 2,
        words: 4,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        let (s, mut dots) = (block.s, Dots::new(block, Bits::Signed));
        unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
            dots.add(0, index, s.look_up(NON_LINEAR, block.nibbles(0, index)), s.splat_int(ONES));
        });
        dots.add_to(totals, block.scale(0));
    }
}

/// Each 32 weights have a scale of 6 bits, whose top two stand in the place of a second f16.
pub struct Iq4Xs;

impl BlockFormat for Iq4Xs {
    const LAYOUT: Layout = Layout {
        name: "IQ4_XS",
        ggml_type: 23,
        weights: 256,
        scales: 2,
        scale_size: 2,
        words: 33,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        let (s, mut dots) = (block.s, Dots::new(block, Bits::Signed));
        let (mut low, mut top) = (block.word(0), s.shift_left(block.scale_bits(1), 4));
        for part in 0..8 {
            let bits = s.or(s.and(low, s.splat_int(0xF)), s.and(top, s.splat_int(0x30)));
            let scale = s.add_i16(
                s.widen_u8(bits, [0; 2]),
                s.splat_int(0xFFE0_FFE0_u32.cast_signed()),
            );
            unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
                dots.add(part, index, s.look_up(NON_LINEAR, block.nibbles(1 + 4 * part, index)), scale);
            });
            (low, top) = (s.shift_right(low, 4), s.shift_right(top, 2));
        }
        dots.add_to(totals, block.scale(0));
    }
}

/// The scale is a power of two, of which one byte is the exponent.
pub struct Mxfp4;

impl BlockFormat for Mxfp4 {
    const LAYOUT: Layout = Layout {
        name: "MXFP4",
        ggml_type: 39,
        weights: 32,
        scales: 1,
        scale_size: 1,
        words: 4,
        has_scales_last: false,
        order: None,
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        let (s, mut dots) = (block.s, Dots::new(block, Bits::Five));
        unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7] {
            dots.add(0, index, s.look_up(FLOATS, block.nibbles(0, index)), s.splat_int(ONES));
        });
        let power = s.bits_as_float(s.shift_left(block.scale_byte(), 23));
        let scale = s.mul(power, s.splat(0.5));
        add_above(block, dots, scale, below(s, scale, 12.0), totals);
    }
}
