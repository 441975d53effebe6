//! ggml's numbers for the types of tensors.

use super::sys;
use crate::config::CacheType;

pub fn ggml_type_of(cache: CacheType) -> sys::ggml_type {
    match cache {
        CacheType::F32 => sys::GGML_TYPE_F32,
        CacheType::F16 => sys::GGML_TYPE_F16,
        CacheType::Bf16 => sys::GGML_TYPE_BF16,
        CacheType::Q8_0 => sys::GGML_TYPE_Q8_0,
        CacheType::Q5_1 => sys::GGML_TYPE_Q5_1,
        CacheType::Q5_0 => sys::GGML_TYPE_Q5_0,
        CacheType::Q4_1 => sys::GGML_TYPE_Q4_1,
        CacheType::Q4_0 => sys::GGML_TYPE_Q4_0,
        CacheType::Iq4Nl => sys::GGML_TYPE_IQ4_NL,
    }
}

pub fn is_tensor_type(number: usize) -> bool {
    number < sys::GGML_TYPE_COUNT as usize
}

/// The size of one value. `None` for a quantized type.
pub fn float_bytes(number: u32) -> Option<usize> {
    match number as sys::ggml_type {
        sys::GGML_TYPE_F32 => Some(4),
        sys::GGML_TYPE_F16 | sys::GGML_TYPE_BF16 => Some(2),
        _ => None,
    }
}
