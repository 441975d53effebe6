//! The instruction sets of this CPU.

use super::Simd;
#[cfg(target_arch = "x86_64")]
use super::x86::{Avx2, Avx512};

/// The threads of a desktop.
const USUAL_THREADS: usize = 8;

/// An instruction set that this CPU has, and the threads that operations are cut up for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Isa {
    kind: Kind,
    threads: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx2Vnni(Avx2<true>),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx512Vnni(Avx512<true>),
}

/// One chunk of an operation, for any instruction set.
pub trait Kernel {
    /// Others are not compiled a second time for VNNI.
    const USES_VNNI: bool = false;

    /// # Safety
    /// As for [`crate::Op::run`].
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize);
}

impl Isa {
    /// The default first: one goes before another once it has been timed faster. Empty on a CPU
    /// that the kernels were not written for.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let kinds = [
            Avx512::detect().map(Kind::Avx512Vnni),
            Avx512::detect().map(Kind::Avx512),
            Avx2::detect().map(Kind::Avx2Vnni),
            Avx2::detect().map(Kind::Avx2),
        ];
        #[cfg(not(target_arch = "x86_64"))]
        let kinds: [Option<Kind>; 0] = [];
        let isa = |kind| Self {
            kind,
            threads: USUAL_THREADS,
        };
        kinds.into_iter().flatten().map(isa).collect()
    }

    /// Cuts operations finely enough for so many. That changes how attention rounds.
    pub fn for_threads(self, threads: usize) -> Self {
        Self {
            threads: threads.max(USUAL_THREADS),
            ..self
        }
    }

    pub fn name(self) -> &'static str {
        match self.kind {
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2Vnni(_) => "avx2-vnni",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512Vnni(_) => "avx512-vnni",
        }
    }

    pub(crate) fn lanes(self) -> usize {
        match self.kind {
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2(_) | Kind::Avx2Vnni(_) => <Avx2>::LANES,
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512(_) | Kind::Avx512Vnni(_) => <Avx512>::LANES,
        }
    }

    pub(crate) fn has_vnni(self) -> bool {
        self.name().ends_with("vnni")
    }

    /// Enough to keep the threads about equally busy.
    pub(crate) fn wanted_chunks(self) -> usize {
        2 * self.threads
    }

    pub(crate) fn has_many_threads(self) -> bool {
        self.threads > USUAL_THREADS
    }

    /// # Safety
    /// As for [`crate::Op::run`].
    pub(crate) unsafe fn run<K: Kernel>(self, kernel: &K, chunk: usize) {
        // SAFETY: the token proves that the CPU has the instructions.
        unsafe {
            match self.kind {
                #[cfg(target_arch = "x86_64")]
                Kind::Avx2(s) => run_avx2(s, kernel, chunk),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx2Vnni(s) if K::USES_VNNI => run_avx2_vnni(s, kernel, chunk),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx2Vnni(s) => run_avx2(s.without_vnni(), kernel, chunk),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx512(s) => run_avx512(s, kernel, chunk),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx512Vnni(s) if K::USES_VNNI => run_avx512_vnni(s, kernel, chunk),
                #[cfg(target_arch = "x86_64")]
                Kind::Avx512Vnni(s) => run_avx512(s.without_vnni(), kernel, chunk),
            }
        }
    }
}

macro_rules! runners {
    ($($name:ident($simd:ty, $features:literal);)*) => {$(
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,fma,f16c", enable = $features)]
        unsafe fn $name(s: $simd, kernel: &impl Kernel, chunk: usize) {
            // SAFETY: the caller vouches for the kernel.
            unsafe { kernel.run_with(s, chunk) }
        }
    )*};
}

runners! {
    run_avx2(Avx2, "avx2");
    run_avx2_vnni(Avx2<true>, "avxvnni");
    run_avx512(Avx512, "avx512f,avx512bw,avx512dq,avx512vl");
    run_avx512_vnni(Avx512<true>, "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni");
}
