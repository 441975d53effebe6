//! The instruction sets of this CPU.

use super::Simd;
#[cfg(target_arch = "x86_64")]
use super::x86::{Avx2, Avx512};

/// An instruction set that this CPU has.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Isa(Kind);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
}

/// One chunk of an operation, for any instruction set.
pub trait Kernel {
    /// # Safety
    /// As for [`crate::Op::run`].
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize);
}

impl Isa {
    /// The widest first. Empty on a CPU that the kernels were not written for.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let kinds = [
            Avx512::detect().map(Kind::Avx512),
            Avx2::detect().map(Kind::Avx2),
        ];
        #[cfg(not(target_arch = "x86_64"))]
        let kinds: [Option<Kind>; 0] = [];
        kinds.into_iter().flatten().map(Self).collect()
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512(_) => "avx512",
        }
    }

    pub(crate) fn lanes(self) -> usize {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2(_) => Avx2::LANES,
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512(_) => Avx512::LANES,
        }
    }

    /// # Safety
    /// As for [`crate::Op::run`].
    pub(crate) unsafe fn run(self, kernel: &impl Kernel, chunk: usize) {
        // SAFETY: the token proves that the CPU has the instructions.
        unsafe {
            match self.0 {
                #[cfg(target_arch = "x86_64")]
                Kind::Avx2(s) => run_avx2(s, kernel, chunk),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx512(s) => run_avx512(s, kernel, chunk),
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,f16c")]
unsafe fn run_avx2(s: Avx2, kernel: &impl Kernel, chunk: usize) {
    // SAFETY: the caller vouches for the kernel.
    unsafe { kernel.run_with(s, chunk) }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,f16c,avx512f,avx512bw,avx512dq,avx512vl")]
unsafe fn run_avx512(s: Avx512, kernel: &impl Kernel, chunk: usize) {
    // SAFETY: the caller vouches for the kernel.
    unsafe { kernel.run_with(s, chunk) }
}
