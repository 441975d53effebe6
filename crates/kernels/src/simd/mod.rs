//! The vector instructions that the kernels are written in, and the choice among them at run time.
//!
//! A kernel is generic over [`Simd`] and must be inlined whole into [`Isa::run`], which enables the
//! instructions. So its functions are `#[inline(always)]`, and no vector passes through a closure.

mod isa;
mod math;
mod ops;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use isa::{Isa, Kernel};
pub use math::{exp2, sigmoid, tanh};
pub use ops::{Cache, Simd, prefetch};

/// Repeats a block for each listed value, which is then a constant in it.
macro_rules! unroll {
    ($index:ident in [$($value:expr),*] $body:block) => {$({
        let $index: usize = $value;
        $body
    })*};
}
pub(crate) use unroll;
