//! AVX2 and AVX-512, each with its VNNI extension or without.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::Simd;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Avx2<const VNNI: bool = false>(());

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Avx512<const VNNI: bool = false>(Avx2);

impl<const VNNI: bool> Avx2<VNNI> {
    pub fn detect() -> Option<Self> {
        let is_there = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("f16c")
            && (!VNNI || is_x86_feature_detected!("avxvnni"));
        is_there.then_some(Self(()))
    }

    pub fn without_vnni(self) -> Avx2 {
        Avx2(())
    }
}

impl<const VNNI: bool> Avx512<VNNI> {
    pub fn detect() -> Option<Self> {
        let is_there = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && (!VNNI || is_x86_feature_detected!("avx512vnni"));
        Avx2::detect().filter(|_| is_there).map(Self)
    }

    pub fn without_vnni(self) -> Avx512 {
        Avx512(self.0)
    }
}

macro_rules! methods {
    ($($($marker:ident)+ ($this:ident $(, $argument:ident: $kind:ty)*) $(-> $result:ty)? $body:block)*) => {$(
        #[inline(always)]
        #[allow(unused_unsafe, clippy::missing_transmute_annotations)]
        $($marker)+($this $(, $argument: $kind)*) $(-> $result)? {
            // SAFETY: `self` proves that the CPU has the instructions, and the caller of an unsafe
            // method vouches for its pointer.
            unsafe { $body }
        }
    )*};
}

macro_rules! settled {
    ($name:ident, $vector:ty, $register:ident, $feature:literal) => {
        #[inline]
        #[target_feature(enable = $feature)]
        fn $name(mut a: $vector) -> $vector {
            // SAFETY: it is no instruction.
            unsafe { std::arch::asm!("/* {} */", inout($register) a, options(nostack, preserves_flags)) };
            a
        }
    };
}

settled!(settled_256, __m256i, ymm_reg, "avx2");
settled!(settled_512, __m512i, zmm_reg, "avx512f");

/// For each of four lanes, the indices that put two of its bytes at `shift` bits of their halves.
#[inline(always)]
fn byte_picks(bytes: [usize; 2], shift: usize) -> [u32; 4] {
    const NONE: u32 = 0x8000_8000;
    let picks = ((bytes[0] | bytes[1] << 16) as u32) << shift | NONE >> shift;
    let next_lane = 0x0004_0004 << shift;
    [
        picks,
        picks + next_lane,
        picks + 2 * next_lane,
        picks + 3 * next_lane,
    ]
}

impl<const VNNI: bool> Simd for Avx2<VNNI> {
    const LANES: usize = 8;
    const HAS_VNNI: bool = VNNI;
    type F = __m256;
    type I = __m256i;

    methods! {
        fn splat(self, value: f32) -> __m256 { _mm256_set1_ps(value) }
        fn add(self, a: __m256, b: __m256) -> __m256 { _mm256_add_ps(a, b) }
        fn sub(self, a: __m256, b: __m256) -> __m256 { _mm256_sub_ps(a, b) }
        fn mul(self, a: __m256, b: __m256) -> __m256 { _mm256_mul_ps(a, b) }
        fn div(self, a: __m256, b: __m256) -> __m256 { _mm256_div_ps(a, b) }
        fn max(self, a: __m256, b: __m256) -> __m256 { _mm256_max_ps(a, b) }
        fn min(self, a: __m256, b: __m256) -> __m256 { _mm256_min_ps(a, b) }
        fn mul_add(self, a: __m256, b: __m256, c: __m256) -> __m256 { _mm256_fmadd_ps(a, b, c) }
        fn if_at_most(self, a: __m256, b: __m256, then: __m256, otherwise: __m256) -> __m256 {
            _mm256_blendv_ps(otherwise, then, _mm256_cmp_ps::<_CMP_LE_OQ>(a, b))
        }
        fn round(self, a: __m256) -> __m256i { _mm256_cvtps_epi32(a) }
        fn to_float(self, a: __m256i) -> __m256 { _mm256_cvtepi32_ps(a) }
        fn bits_as_float(self, a: __m256i) -> __m256 { _mm256_castsi256_ps(a) }
        fn sum(self, a: __m256) -> f32 {
            let four = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps::<1>(a));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
        }
        fn greatest(self, a: __m256) -> f32 {
            let four = _mm_max_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps::<1>(a));
            let two = _mm_max_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)))
        }
        fn sums(self, vectors: [__m256; 4]) -> [f32; 4] {
            let [a, b, c, d] = vectors;
            let ab = _mm256_add_ps(_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
            let cd = _mm256_add_ps(_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
            let all = _mm256_add_ps(_mm256_shuffle_ps::<0x44>(ab, cd), _mm256_shuffle_ps::<0xEE>(ab, cd));
            transmute(_mm_add_ps(_mm256_castps256_ps128(all), _mm256_extractf128_ps::<1>(all)))
        }

        fn splat_int(self, value: i32) -> __m256i { _mm256_set1_epi32(value) }
        fn and(self, a: __m256i, b: __m256i) -> __m256i { _mm256_and_si256(a, b) }
        fn or(self, a: __m256i, b: __m256i) -> __m256i { _mm256_or_si256(a, b) }
        fn xor(self, a: __m256i, b: __m256i) -> __m256i { _mm256_xor_si256(a, b) }
        fn shift_left(self, a: __m256i, bits: usize) -> __m256i {
            _mm256_sllv_epi32(a, self.splat_int(bits as i32))
        }
        fn shift_right(self, a: __m256i, bits: usize) -> __m256i {
            _mm256_srlv_epi32(a, self.splat_int(bits as i32))
        }
        fn shift_right_signed(self, a: __m256i, bits: usize) -> __m256i {
            _mm256_srav_epi32(a, self.splat_int(bits as i32))
        }
        fn add_i16(self, a: __m256i, b: __m256i) -> __m256i { _mm256_add_epi16(a, b) }
        fn add_i32(self, a: __m256i, b: __m256i) -> __m256i { _mm256_add_epi32(a, b) }
        fn mul_i32(self, a: __m256i, b: __m256i) -> __m256i { _mm256_mullo_epi32(a, b) }
        fn look_up(self, table: [i8; 16], indices: __m256i) -> __m256i {
            _mm256_shuffle_epi8(transmute([table; 2]), indices)
        }
        fn interleave(self, a: __m256i, b: __m256i) -> [__m256i; 2] {
            let (low, high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
            [_mm256_permute2x128_si256::<0x20>(low, high), _mm256_permute2x128_si256::<0x31>(low, high)]
        }
        fn widen_u8(self, a: __m256i, bytes: [usize; 2]) -> __m256i {
            _mm256_shuffle_epi8(a, transmute([byte_picks(bytes, 0); 2]))
        }
        fn widen_i8(self, a: __m256i, bytes: [usize; 2]) -> __m256i {
            _mm256_srai_epi16::<8>(_mm256_shuffle_epi8(a, transmute([byte_picks(bytes, 8); 2])))
        }
        fn dot_u8(self, unsigned: __m256i, signed: __m256i) -> __m256i {
            _mm256_maddubs_epi16(unsigned, signed)
        }
        fn dot_i16(self, a: __m256i, b: __m256i) -> __m256i { _mm256_madd_epi16(a, b) }
        fn abs_i8(self, a: __m256i) -> __m256i { _mm256_abs_epi8(a) }
        fn with_sign_i8(self, a: __m256i, b: __m256i) -> __m256i { _mm256_sign_epi8(a, b) }
        fn add_dot_u8(self, sum: __m256i, unsigned: __m256i, signed: __m256i) -> __m256i {
            assert!(VNNI);
            _mm256_dpbusd_avx_epi32(sum, unsigned, signed)
        }
        fn settled(self, a: __m256i) -> __m256i { settled_256(a) }
        fn add_dot_i16(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
            if VNNI { _mm256_dpwssd_avx_epi32(sum, a, b) } else { self.add_i32(sum, self.dot_i16(a, b)) }
        }
        fn to_bytes(self, values: &[f32; 32], factor: f32) -> ([i32; 8], [[i16; 2]; 2]) {
            let mut parts = [self.splat_int(0); 4];
            for (index, part) in parts.iter_mut().enumerate() {
                *part = self.round(self.mul(self.load(values.as_ptr().add(8 * index)), self.splat(factor)));
            }
            let [a, b, c, d] = parts;
            let mixed = _mm256_packs_epi16(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
            let bytes = _mm256_permutevar8x32_epi32(mixed, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
            let sums = self.dot_u8(_mm256_set1_epi8(1), bytes);
            let sums = self.add_i16(sums, _mm256_shuffle_epi32::<0x4E>(sums));
            let sums: [[i16; 2]; 8] = transmute(self.add_i16(sums, _mm256_shuffle_epi32::<0xB1>(sums)));
            (transmute(bytes), [sums[0], sums[4]])
        }

        unsafe fn load(self, from: *const f32) -> __m256 { _mm256_loadu_ps(from) }
        unsafe fn load_f16(self, from: *const u16) -> __m256 {
            _mm256_cvtph_ps(_mm_loadu_si128(from.cast()))
        }
        unsafe fn load_i8(self, from: *const i8) -> __m256 {
            self.to_float(_mm256_cvtepi8_epi32(_mm_loadl_epi64(from.cast())))
        }
        unsafe fn load_int(self, from: *const u8) -> __m256i { _mm256_loadu_si256(from.cast()) }
        unsafe fn load_u8(self, from: *const u8) -> __m256i { _mm256_cvtepu8_epi32(_mm_loadl_epi64(from.cast())) }
        unsafe fn load_u16(self, from: *const u16) -> __m256i { _mm256_cvtepu16_epi32(_mm_loadu_si128(from.cast())) }
        unsafe fn store_int(self, to: *mut i32, a: __m256i) { _mm256_storeu_si256(to.cast(), a) }
        unsafe fn store(self, to: *mut f32, a: __m256) { _mm256_storeu_ps(to, a) }
        unsafe fn store_f16(self, to: *mut u16, a: __m256) {
            _mm_storeu_si128(to.cast(), _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(a))
        }
        fn splat_f16(self, bits: u16) -> __m256 { _mm256_cvtph_ps(_mm_set1_epi16(bits as i16)) }
    }
}

impl<const VNNI: bool> Avx512<VNNI> {
    methods! {
        fn add_halves(self, a: __m512) -> __m256 {
            self.0.add(_mm512_castps512_ps256(a), _mm512_extractf32x8_ps::<1>(a))
        }
    }
}

impl<const VNNI: bool> Simd for Avx512<VNNI> {
    const LANES: usize = 16;
    const HAS_VNNI: bool = VNNI;
    type F = __m512;
    type I = __m512i;

    methods! {
        fn splat(self, value: f32) -> __m512 { _mm512_set1_ps(value) }
        fn add(self, a: __m512, b: __m512) -> __m512 { _mm512_add_ps(a, b) }
        fn sub(self, a: __m512, b: __m512) -> __m512 { _mm512_sub_ps(a, b) }
        fn mul(self, a: __m512, b: __m512) -> __m512 { _mm512_mul_ps(a, b) }
        fn div(self, a: __m512, b: __m512) -> __m512 { _mm512_div_ps(a, b) }
        fn max(self, a: __m512, b: __m512) -> __m512 { _mm512_max_ps(a, b) }
        fn min(self, a: __m512, b: __m512) -> __m512 { _mm512_min_ps(a, b) }
        fn mul_add(self, a: __m512, b: __m512, c: __m512) -> __m512 { _mm512_fmadd_ps(a, b, c) }
        fn if_at_most(self, a: __m512, b: __m512, then: __m512, otherwise: __m512) -> __m512 {
            _mm512_mask_blend_ps(_mm512_cmp_ps_mask::<_CMP_LE_OQ>(a, b), otherwise, then)
        }
        fn round(self, a: __m512) -> __m512i { _mm512_cvtps_epi32(a) }
        fn to_float(self, a: __m512i) -> __m512 { _mm512_cvtepi32_ps(a) }
        fn bits_as_float(self, a: __m512i) -> __m512 { _mm512_castsi512_ps(a) }
        fn sum(self, a: __m512) -> f32 { self.0.sum(self.add_halves(a)) }
        fn greatest(self, a: __m512) -> f32 {
            self.0.greatest(self.0.max(_mm512_castps512_ps256(a), _mm512_extractf32x8_ps::<1>(a)))
        }
        fn sums(self, vectors: [__m512; 4]) -> [f32; 4] {
            let [a, b, c, d] = vectors;
            let ab = _mm512_add_ps(_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
            let cd = _mm512_add_ps(_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
            let all = _mm512_add_ps(_mm512_shuffle_ps::<0x44>(ab, cd), _mm512_shuffle_ps::<0xEE>(ab, cd));
            let all = self.add_halves(all);
            transmute(_mm_add_ps(_mm256_castps256_ps128(all), _mm256_extractf128_ps::<1>(all)))
        }

        fn splat_int(self, value: i32) -> __m512i { _mm512_set1_epi32(value) }
        fn and(self, a: __m512i, b: __m512i) -> __m512i { _mm512_and_si512(a, b) }
        fn or(self, a: __m512i, b: __m512i) -> __m512i { _mm512_or_si512(a, b) }
        fn xor(self, a: __m512i, b: __m512i) -> __m512i { _mm512_xor_si512(a, b) }
        fn shift_left(self, a: __m512i, bits: usize) -> __m512i {
            _mm512_sllv_epi32(a, self.splat_int(bits as i32))
        }
        fn shift_right(self, a: __m512i, bits: usize) -> __m512i {
            _mm512_srlv_epi32(a, self.splat_int(bits as i32))
        }
        fn shift_right_signed(self, a: __m512i, bits: usize) -> __m512i {
            _mm512_srav_epi32(a, self.splat_int(bits as i32))
        }
        fn add_i16(self, a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi16(a, b) }
        fn add_i32(self, a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi32(a, b) }
        fn mul_i32(self, a: __m512i, b: __m512i) -> __m512i { _mm512_mullo_epi32(a, b) }
        fn look_up(self, table: [i8; 16], indices: __m512i) -> __m512i {
            _mm512_shuffle_epi8(transmute([table; 4]), indices)
        }
        fn interleave(self, a: __m512i, b: __m512i) -> [__m512i; 2] {
            let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
            let high = self.add_i32(low, self.splat_int(8));
            [_mm512_permutex2var_epi32(a, low, b), _mm512_permutex2var_epi32(a, high, b)]
        }
        fn widen_u8(self, a: __m512i, bytes: [usize; 2]) -> __m512i {
            _mm512_shuffle_epi8(a, transmute([byte_picks(bytes, 0); 4]))
        }
        fn widen_i8(self, a: __m512i, bytes: [usize; 2]) -> __m512i {
            _mm512_srai_epi16::<8>(_mm512_shuffle_epi8(a, transmute([byte_picks(bytes, 8); 4])))
        }
        fn dot_u8(self, unsigned: __m512i, signed: __m512i) -> __m512i {
            _mm512_maddubs_epi16(unsigned, signed)
        }
        fn dot_i16(self, a: __m512i, b: __m512i) -> __m512i { _mm512_madd_epi16(a, b) }
        fn abs_i8(self, a: __m512i) -> __m512i { _mm512_abs_epi8(a) }
        fn with_sign_i8(self, a: __m512i, b: __m512i) -> __m512i {
            _mm512_mask_sub_epi8(a, _mm512_movepi8_mask(b), self.splat_int(0), a)
        }
        fn add_dot_u8(self, sum: __m512i, unsigned: __m512i, signed: __m512i) -> __m512i {
            assert!(VNNI);
            _mm512_dpbusd_epi32(sum, unsigned, signed)
        }
        fn settled(self, a: __m512i) -> __m512i { settled_512(a) }
        fn add_dot_i16(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
            if VNNI { _mm512_dpwssd_epi32(sum, a, b) } else { self.add_i32(sum, self.dot_i16(a, b)) }
        }
        fn to_bytes(self, values: &[f32; 32], factor: f32) -> ([i32; 8], [[i16; 2]; 2]) {
            self.0.to_bytes(values, factor)
        }

        unsafe fn load(self, from: *const f32) -> __m512 { _mm512_loadu_ps(from) }
        unsafe fn load_f16(self, from: *const u16) -> __m512 {
            _mm512_cvtph_ps(_mm256_loadu_si256(from.cast()))
        }
        unsafe fn load_i8(self, from: *const i8) -> __m512 {
            self.to_float(_mm512_cvtepi8_epi32(_mm_loadu_si128(from.cast())))
        }
        unsafe fn load_int(self, from: *const u8) -> __m512i { _mm512_loadu_si512(from.cast()) }
        unsafe fn load_u8(self, from: *const u8) -> __m512i { _mm512_cvtepu8_epi32(_mm_loadu_si128(from.cast())) }
        unsafe fn load_u16(self, from: *const u16) -> __m512i { _mm512_cvtepu16_epi32(_mm256_loadu_si256(from.cast())) }
        unsafe fn store_int(self, to: *mut i32, a: __m512i) { _mm512_storeu_si512(to.cast(), a) }
        unsafe fn store(self, to: *mut f32, a: __m512) { _mm512_storeu_ps(to, a) }
        unsafe fn store_f16(self, to: *mut u16, a: __m512) {
            _mm256_storeu_si256(to.cast(), _mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(a))
        }
        fn splat_f16(self, bits: u16) -> __m512 { _mm512_cvtph_ps(_mm256_set1_epi16(bits as i16)) }
    }
}
