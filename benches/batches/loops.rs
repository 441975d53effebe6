//! The tightest loops that read memory and that multiply, in the widest vectors of an x86-64 CPU.

/// Repeats some instructions with twelve independent sums.
#[cfg(target_arch = "x86_64")]
macro_rules! repeat {
    ($rounds:expr, $vector:literal, $($instruction:literal),+) => {
        std::arch::asm!(
            ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14",
            "vpxor xmm\\n, xmm\\n, xmm\\n",
            ".endr",
            "2:",
            concat!(".irp sum,", $vector, "0,", $vector, "1,", $vector, "2,", $vector, "3,", $vector, "4,", $vector, "5,",
                $vector, "6,", $vector, "7,", $vector, "8,", $vector, "9,", $vector, "10,", $vector, "11"),
            $($instruction,)+
            ".endr",
            "dec rcx",
            "jnz 2b",
            "vzeroupper",
            inout("rcx") $rounds => _,
            clobber_abi("C"),
            options(nomem, nostack),
        )
    };
}

const ROUNDS: usize = 10_000_000;
const SUMS: usize = 12;

/// 32 or 64.
fn vector_bytes() -> usize {
    match llama::Kernels::Auto.name() {
        "avx512" | "avx512-vnni" => 64,
        "avx2" | "avx2-vnni" => 32,
        _ => panic!("this benchmark needs a CPU with AVX2"),
    }
}

/// Each gives the bytes or the products that it has done.
pub fn read(memory: &[u8]) -> usize {
    const AHEAD: usize = 4096;
    let mut sum = 0u8;
    for line in memory.chunks(64) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(line.as_ptr().wrapping_add(AHEAD).cast());
        }
        sum ^= line[0];
    }
    std::hint::black_box(sum);
    memory.len()
}

pub fn multiply_bytes() -> usize {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has these instructions, and they touch no memory.
    unsafe {
        match llama::Kernels::Auto.name() {
            "avx512-vnni" => repeat!(ROUNDS, "zmm", "vpdpbusd \\sum, zmm12, zmm13"),
            "avx2-vnni" => repeat!(ROUNDS, "ymm", "{{vex}} vpdpbusd \\sum, ymm12, ymm13"),
            _ if vector_bytes() == 64 => repeat!(
                ROUNDS,
                "zmm",
                "vpmaddubsw zmm14, zmm12, zmm13",
                "vpaddw \\sum, \\sum, zmm14"
            ),
            _ => repeat!(
                ROUNDS,
                "ymm",
                "vpmaddubsw ymm14, ymm12, ymm13",
                "vpaddw \\sum, \\sum, ymm14"
            ),
        }
    }
    ROUNDS * SUMS * vector_bytes()
}

pub fn multiply_floats() -> usize {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as above.
    unsafe {
        if vector_bytes() == 64 {
            repeat!(ROUNDS, "zmm", "vfmadd231ps \\sum, zmm12, zmm13");
        } else {
            repeat!(ROUNDS, "ymm", "vfmadd231ps \\sum, ymm12, ymm13");
        }
    }
    ROUNDS * SUMS * vector_bytes() / 4
}
