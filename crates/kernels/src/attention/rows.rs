//! Reads the rows of a KV cache as floats.

use crate::Element;
use crate::simd::Simd;

/// The vector that starts at value `at`.
///
/// # Safety
/// The row must be of f16 or q8_0, and reach that far.
#[inline(always)]
pub unsafe fn load<S: Simd>(s: S, element: Element, row: *const u8, at: usize) -> S::F {
    // SAFETY: the caller vouches for the row.
    unsafe {
        if element == Element::F16 {
            return s.load_f16(row.cast::<u16>().add(at));
        }
        let block = row.add(at / 32 * 34);
        let scale = s.splat_f16(block.cast::<u16>().read_unaligned());
        s.mul(s.load_i8(block.add(2 + at % 32).cast()), scale)
    }
}

/// # Safety
/// As for [`load`], and `to` must have room for `width` floats, which are whole vectors.
#[inline(always)]
pub unsafe fn convert<S: Simd>(s: S, element: Element, row: *const u8, width: usize, to: *mut f32) {
    // SAFETY: the caller vouches for both.
    unsafe {
        if element == Element::F16 {
            for at in (0..width).step_by(S::LANES) {
                s.store(to.add(at), load(s, Element::F16, row, at));
            }
        } else {
            for at in (0..width).step_by(S::LANES) {
                s.store(to.add(at), load(s, Element::Q8_0, row, at));
            }
        }
    }
}
