//! What an instruction set must offer.

/// A value of the type proves that the CPU has its instructions.
///
/// The unsafe methods read or write one vector's worth of elements, at any alignment.
pub trait Simd: Copy {
    /// The 32-bit lanes of a vector.
    const LANES: usize;
    /// Whether [`Self::add_dot_u8`] may be called.
    const HAS_VNNI: bool;
    type F: Copy;
    type I: Copy;

    fn splat(self, value: f32) -> Self::F;
    fn add(self, a: Self::F, b: Self::F) -> Self::F;
    fn sub(self, a: Self::F, b: Self::F) -> Self::F;
    fn mul(self, a: Self::F, b: Self::F) -> Self::F;
    fn div(self, a: Self::F, b: Self::F) -> Self::F;
    /// `b` if either is NaN.
    fn max(self, a: Self::F, b: Self::F) -> Self::F;
    /// `b` if either is NaN.
    fn min(self, a: Self::F, b: Self::F) -> Self::F;
    /// `a * b + c`.
    fn mul_add(self, a: Self::F, b: Self::F, c: Self::F) -> Self::F;
    /// `then` where `a <= b`, else `otherwise`.
    fn if_at_most(self, a: Self::F, b: Self::F, then: Self::F, otherwise: Self::F) -> Self::F;
    fn round(self, a: Self::F) -> Self::I;
    fn to_float(self, a: Self::I) -> Self::F;
    fn bits_as_float(self, a: Self::I) -> Self::F;
    fn sum(self, a: Self::F) -> f32;
    fn greatest(self, a: Self::F) -> f32;
    /// The sum of each vector.
    fn sums(self, vectors: [Self::F; 4]) -> [f32; 4];

    fn splat_int(self, value: i32) -> Self::I;
    fn and(self, a: Self::I, b: Self::I) -> Self::I;
    fn or(self, a: Self::I, b: Self::I) -> Self::I;
    fn xor(self, a: Self::I, b: Self::I) -> Self::I;
    fn shift_left(self, a: Self::I, bits: usize) -> Self::I;
    fn shift_right(self, a: Self::I, bits: usize) -> Self::I;
    /// Keeps the sign.
    fn shift_right_signed(self, a: Self::I, bits: usize) -> Self::I;
    /// Wraps around.
    fn add_i16(self, a: Self::I, b: Self::I) -> Self::I;
    fn add_i32(self, a: Self::I, b: Self::I) -> Self::I;
    fn mul_i32(self, a: Self::I, b: Self::I) -> Self::I;
    /// The entry for each byte, which must be below 16.
    fn look_up(self, table: [i8; 16], indices: Self::I) -> Self::I;
    /// The lanes of both in turn.
    fn interleave(self, a: Self::I, b: Self::I) -> [Self::I; 2];
    /// Two of each lane's bytes, as two 16-bit numbers.
    fn widen_u8(self, a: Self::I, bytes: [usize; 2]) -> Self::I;
    /// As [`Self::widen_u8`], with the sign.
    fn widen_i8(self, a: Self::I, bytes: [usize; 2]) -> Self::I;
    /// Multiplies unsigned by signed bytes, and adds neighbours into 16 bits.
    fn dot_u8(self, unsigned: Self::I, signed: Self::I) -> Self::I;
    /// Multiplies 16-bit numbers, and adds neighbours into 32 bits.
    fn dot_i16(self, a: Self::I, b: Self::I) -> Self::I;
    /// Each byte without its sign, as an unsigned one.
    fn abs_i8(self, a: Self::I) -> Self::I;
    /// Each byte of `a`, negated where that of `b` is negative. It may be 0 where that is.
    fn with_sign_i8(self, a: Self::I, b: Self::I) -> Self::I;
    /// Adds the four products of unsigned by signed bytes to each lane.
    fn add_dot_u8(self, sum: Self::I, unsigned: Self::I, signed: Self::I) -> Self::I;
    /// Adds [`Self::dot_i16`] to each lane.
    fn add_dot_i16(self, sum: Self::I, a: Self::I, b: Self::I) -> Self::I;
    /// The same value, which the compiler must have computed by here. It would otherwise reorder a
    /// block's sums and keep its words for later, and run out of registers.
    fn settled(self, a: Self::I) -> Self::I;
    /// Rounds `values * factor`, which must lie within ±127. Also gives, for each half, the sums
    /// that [`Self::dot_u8`] with ones would leave in the two parts of a lane.
    fn to_bytes(self, values: &[f32; 32], factor: f32) -> ([i32; 8], [[i16; 2]; 2]);

    unsafe fn load(self, from: *const f32) -> Self::F;
    unsafe fn load_f16(self, from: *const u16) -> Self::F;
    unsafe fn load_i8(self, from: *const i8) -> Self::F;
    unsafe fn load_int(self, from: *const u8) -> Self::I;
    /// One to a lane.
    unsafe fn load_u8(self, from: *const u8) -> Self::I;
    /// One to a lane.
    unsafe fn load_u16(self, from: *const u16) -> Self::I;
    unsafe fn store_int(self, to: *mut i32, a: Self::I);
    unsafe fn store(self, to: *mut f32, a: Self::F);
    unsafe fn store_f16(self, to: *mut u16, a: Self::F);
    fn splat_f16(self, bits: u16) -> Self::F;

    #[inline(always)]
    fn zero(self) -> Self::F {
        self.splat(0.0)
    }
}

#[derive(Clone, Copy)]
pub enum Cache {
    L1,
    L2,
}

/// Any address may be named.
#[inline(always)]
pub fn prefetch(start: *const u8, bytes: usize, into: Cache) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..bytes.div_ceil(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        let address = start.wrapping_add(line * 64).cast();
        // SAFETY: a prefetch never faults, and every x86-64 CPU has it.
        unsafe {
            match into {
                Cache::L1 => _mm_prefetch::<_MM_HINT_T0>(address),
                Cache::L2 => _mm_prefetch::<_MM_HINT_T1>(address),
            }
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (start, bytes, into);
}
