//! How much room each `ggml_type` takes.

pub const TYPE_F32: u32 = 0;
pub const TYPE_F16: u32 = 1;

/// The values and the bytes in one block, or `None` for a type that llama.cpp does not have.
pub fn block_layout(ggml_type: u32) -> Option<(u64, u64)> {
    Some(match ggml_type {
        24 | 43 => (1, 1),            // I8, F8_E4M3
        TYPE_F16 | 25 | 30 => (1, 2), // I16, BF16
        TYPE_F32 | 26 => (1, 4),      // I32
        27 | 28 => (1, 8),            // I64, F64
        2 | 20 => (32, 18),           // Q4_0, IQ4_NL
        3 => (32, 20),                // Q4_1
        6 => (32, 22),                // Q5_0
        7 => (32, 24),                // Q5_1
        8 => (32, 34),                // Q8_0
        9 => (32, 36),                // Q8_1
        10 => (256, 84),              // Q2_K
        11 | 21 => (256, 110),        // Q3_K, IQ3_S
        12 => (256, 144),             // Q4_K
        13 => (256, 176),             // Q5_K
        14 => (256, 210),             // Q6_K
        15 => (256, 292),             // Q8_K
        16 | 35 => (256, 66),         // IQ2_XXS, TQ2_0
        17 => (256, 74),              // IQ2_XS
        18 => (256, 98),              // IQ3_XXS
        19 => (256, 50),              // IQ1_S
        22 => (256, 82),              // IQ2_S
        23 => (256, 136),             // IQ4_XS
        29 => (256, 56),              // IQ1_M
        34 => (256, 54),              // TQ1_0
        39 => (32, 17),               // MXFP4
        40 => (64, 36),               // NVFP4
        41 => (128, 18),              // Q1_0
        42 => (64, 18),               // Q2_0
        _ => return None,
    })
}
