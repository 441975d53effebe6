//! Functions of whole vectors. NaN passes through each.

use std::f32::consts::{LN_2, LOG2_E};

use super::Simd;

/// Anything smaller gives 0, since denormal numbers are very slow to multiply.
const MIN_EXPONENT: f32 = -100.0;
const MAX_EXPONENT: f32 = 126.0;

/// `2^x`, within a few units of the last place, and at most `2^126`.
#[inline(always)]
pub fn exp2<S: Simd>(s: S, x: S::F) -> S::F {
    let x = s.min(s.splat(MAX_EXPONENT), s.max(s.splat(MIN_EXPONENT), x));
    let whole = s.round(x);
    let rest = s.sub(x, s.to_float(whole));
    // Taylor's series of `e^(rest ln 2)`.
    let mut series = s.splat(LN_2.powi(6) / 720.0);
    for term in [
        LN_2.powi(5) / 120.0,
        LN_2.powi(4) / 24.0,
        LN_2.powi(3) / 6.0,
        LN_2 * LN_2 / 2.0,
        LN_2,
        1.0,
    ] {
        series = s.mul_add(series, rest, s.splat(term));
    }
    let power = s.bits_as_float(s.shift_left(s.add_i32(whole, s.splat_int(127)), 23));
    s.if_at_most(x, s.splat(MIN_EXPONENT), s.zero(), s.mul(series, power))
}

#[inline(always)]
pub fn sigmoid<S: Simd>(s: S, x: S::F) -> S::F {
    let one = s.splat(1.0);
    s.div(one, s.add(one, exp2(s, s.mul(x, s.splat(-LOG2_E)))))
}

#[inline(always)]
pub fn tanh<S: Simd>(s: S, x: S::F) -> S::F {
    s.mul_add(sigmoid(s, s.add(x, x)), s.splat(2.0), s.splat(-1.0))
}
