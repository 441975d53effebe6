//! The matrices that the kernels multiply with: packed ones, and those of 16-bit floats.

use std::ffi::c_void;

use kernels::{Half, HalfWeights, Packing, Quant};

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

/// `None` for any other type, and for what a graph computes or caches.
pub fn half(matrix: Node) -> Option<HalfWeights> {
    let kind = match matrix.kind() {
        sys::GGML_TYPE_F16 => Half::F16,
        sys::GGML_TYPE_BF16 => Half::Bf16,
        _ => return None,
    };
    let [columns, rows, 1, 1] = matrix.shape() else {
        return None;
    };
    matrix.is_plain_leaf().then(|| HalfWeights {
        data: matrix.data().cast(),
        kind,
        rows,
        columns,
    })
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
