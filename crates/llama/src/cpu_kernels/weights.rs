//! The matrices that are packed for the kernels.

use std::ffi::c_void;

use kernels::{Format, Packing};

use super::choice::isa;
use super::graph::Node;
use crate::{guarded, sys};

unsafe extern "C" {
    fn llama_plugin_is_packed(tensor: *const sys::ggml_tensor) -> bool;
    fn llama_plugin_plain_copy(matrix: *const sys::ggml_tensor) -> *mut c_void;
}

/// One matrix, or one for each expert.
pub struct Weights {
    pub format: Format,
    pub packing: Packing,
    pub matrices: usize,
}

impl Weights {
    /// `None` for a tensor that stays ggml's.
    pub fn of(matrix: Node) -> Option<Self> {
        let format = match matrix.0.type_ {
            sys::GGML_TYPE_Q4_0 => Format::Q4_0,
            sys::GGML_TYPE_Q4_1 => Format::Q4_1,
            sys::GGML_TYPE_Q5_0 => Format::Q5_0,
            sys::GGML_TYPE_Q5_1 => Format::Q5_1,
            sys::GGML_TYPE_Q8_0 => Format::Q8_0,
            sys::GGML_TYPE_Q4_K => Format::Q4K,
            sys::GGML_TYPE_Q5_K => Format::Q5K,
            sys::GGML_TYPE_Q6_K => Format::Q6K,
            _ => return None,
        };
        let [columns, rows, matrices @ (1..), 1] = matrix.shape() else {
            return None;
        };
        let packing = Packing::new(isa()?, format, rows, columns)?;
        Some(Self {
            format,
            packing,
            matrices,
        })
    }

    pub fn packed_bytes(&self) -> usize {
        self.matrices * self.packing.bytes()
    }
}

/// Also true for a view of a packed matrix.
pub fn is_packed(tensor: Node) -> bool {
    // SAFETY: the tensor is alive.
    unsafe { llama_plugin_is_packed(tensor.0) }
}

/// A stand-in that ggml can read for a packed tensor. It costs as much memory again.
pub fn plain_copy(tensor: Node) -> Option<sys::ggml_tensor> {
    let matrix = std::ptr::from_ref(tensor.owner().0);
    // SAFETY: the matrix is alive, and packed.
    let plain = unsafe { guarded!(llama_plugin_plain_copy(matrix)) }.ok()?;
    Some(sys::ggml_tensor {
        data: plain.wrapping_byte_add(tensor.0.view_offs),
        buffer: std::ptr::null_mut(),
        view_src: std::ptr::null_mut(),
        ..*tensor.0
    })
}
