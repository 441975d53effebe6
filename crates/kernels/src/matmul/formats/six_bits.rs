//! Q6_K: blocks of 256 weights of six bits, with a signed scale for each 16.
//!
//! Packing gives those 16 three words. Twelve are the low bits of their bytes. The top bits are so
//! chosen that [`fourth`] gives the other four, which takes half the instructions of ggml's order.

use std::array::from_fn;

use super::{BitOrder, BlockFormat, Layout};
use crate::matmul::blocks::Block;
use crate::matmul::dots::{Bits, Dots};
use crate::simd::{Simd, unroll};

const SIX_BITS: u32 = 0x3F3F_3F3F;
/// The words before the scales.
const WORDS: usize = 48;

pub struct Q6K;

impl BlockFormat for Q6K {
    const LAYOUT: Layout = Layout {
        name: "Q6_K",
        ggml_type: 14,
        weights: 256,
        scales: 1,
        scale_size: 2,
        words: WORDS + 4,
        has_scales_last: true,
        order: Some(BitOrder {
            pack: |words| as_numbers(words, pack),
            unpack: |words| as_numbers(words, unpack),
        }),
    };

    #[inline(always)]
    fn multiply<S: Simd, const T: usize>(block: Block<S, T>, totals: &mut [S::F; T]) {
        let (s, mut dots) = (block.s, Dots::new(block, Bits::Six));
        let mask = s.splat_int(SIX_BITS.cast_signed());
        for quarter in 0..4 {
            unroll!(sixteen in [0, 1, 2, 3] {
                let (part, index) = (2 * quarter + sixteen / 2, sixteen % 2 * 4);
                let scale = s.widen_i8(block.word(WORDS + quarter), [sixteen; 2]);
                let mut last = s.splat_int(0);
                unroll!(at in [0, 1, 2] {
                    let word = block.word(12 * quarter + 3 * sixteen + at);
                    last = s.xor(last, s.shift_right(word, 2 * at + 2));
                    dots.add(part, index + at, s.and(word, mask), scale);
                });
                dots.add(part, index + 3, s.and(last, mask), scale);
            });
        }
        dots.add_to(totals, block.scale(0));
    }
}

fn as_numbers(words: &mut [[u8; 4]], reorder: impl Fn(&mut [u32; WORDS])) {
    let words = &mut words[..WORDS];
    let mut numbers = from_fn(|at| u32::from_le_bytes(words[at]));
    reorder(&mut numbers);
    words.copy_from_slice(&numbers.map(u32::to_le_bytes));
}

fn fourth([a, b, c]: [u32; 3]) -> u32 {
    (a >> 2 ^ b >> 4 ^ c >> 6) & SIX_BITS
}

/// In ggml's order, the word and the shift of the low four bits of the `index`th four weights, and
/// those of their top two.
fn places(index: usize) -> [(usize, usize); 2] {
    let (half, quarter) = (index / 32, index / 8 % 4);
    [
        (16 * half + index % 16, quarter / 2 * 4),
        (32 + 8 * half + index % 8, 2 * quarter),
    ]
}

fn pack(words: &mut [u32; WORDS]) {
    let mut fours = [0; 64];
    unroll!(part in [0, 1, 2, 3, 4, 5, 6, 7] {
        let [(low, low_shift), (top, top_shift)] = places(8 * part);
        let bits = words[low..][..8].iter().zip(&words[top..][..8]);
        for (four, (low, top)) in fours[8 * part..].iter_mut().zip(bits) {
            *four = low >> low_shift & 0x0F0F_0F0F | (top >> top_shift & 0x0303_0303) << 4;
        }
    });
    for (to, &[a, b, c, d]) in words.as_chunks_mut().0.iter_mut().zip(fours.as_chunks().0) {
        let top = d ^ fourth([a, b, c]);
        *to = [
            a | top << 2 & !SIX_BITS,
            b | top << 4 & !SIX_BITS,
            c | top << 6 & !SIX_BITS,
        ];
    }
}

fn unpack(words: &mut [u32; WORDS]) {
    let threes = words.as_chunks::<3>().0;
    let fours: [u32; 64] = from_fn(|index| match threes[index / 4].get(index % 4) {
        Some(word) => word & SIX_BITS,
        None => fourth(threes[index / 4]),
    });
    words.fill(0);
    for (index, four) in fours.into_iter().enumerate() {
        let [(low, low_shift), (top, top_shift)] = places(index);
        words[low] |= (four & 0x0F0F_0F0F) << low_shift;
        words[top] |= (four >> 4 & 0x0303_0303) << top_shift;
    }
}
