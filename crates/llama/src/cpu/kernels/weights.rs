//! The matrices that are packed for the kernels.

use std::ffi::c_void;

use kernels::{Packing, Quant};

use super::choice::isa;
use super::graph::Node;
use crate::ffi::{guarded, sys};

unsafe extern "C" {
    fn llama_plugin_is_packed(tensor: *const sys::ggml_tensor) -> bool;
    fn llama_plugin_plain_copy(matrix: *const sys::ggml_tensor) -> *mut c_void;
}

/// One matrix, or one for each expert.
pub struct Weights {
    pub quant: Quant,
    pub packing: Packing,
    pub matrices: usize,
}

impl Weights {
    /// `None` for a tensor that stays ggml's.
    pub fn of(matrix: Node) -> Option<Self> {
        let quant = Quant::from_ggml(matrix.kind() as _)?;
        let [columns, rows, matrices @ (1..), 1] = matrix.shape() else {
            return None;
        };
        let packing = Packing::of(isa()?, quant, rows, columns)?;
        Some(Self {
            quant,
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
    unsafe { llama_plugin_is_packed(tensor.as_ptr()) }
}

/// A stand-in that ggml can read for a packed tensor. It costs as much memory again.
pub fn plain_copy(tensor: Node) -> Option<sys::ggml_tensor> {
    let matrix = tensor.owner().as_ptr();
    // SAFETY: the matrix is alive, and packed.
    let plain = unsafe { guarded!(llama_plugin_plain_copy(matrix)) }.ok()?;
    let view = tensor.copy();
    Some(sys::ggml_tensor {
        data: plain.wrapping_byte_add(view.view_offs),
        buffer: std::ptr::null_mut(),
        view_src: std::ptr::null_mut(),
        ..view
    })
}
