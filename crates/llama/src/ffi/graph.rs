//! Reads and changes tensors while llama.cpp computes its graph.

use std::ffi::CStr;
use std::ops::Range;

use engine::NativeError;

use super::{guarded, sys};

/// Sees the nodes of a graph in order, during [`crate::Context::decode`].
pub trait GraphWatcher {
    /// Whether to pause once this node is computed.
    fn wants(&mut self, node: &GraphNode) -> bool;

    /// Gets each wanted node. False skips the rest of the graph on this device.
    fn computed(&mut self, node: &mut GraphNode) -> bool;
}

pub struct GraphNode(*mut sys::ggml_tensor);

impl GraphNode {
    /// # Safety
    /// The tensor must outlive the result.
    pub unsafe fn new(tensor: *mut sys::ggml_tensor) -> Self {
        Self(tensor)
    }

    pub fn tensor(&self) -> &sys::ggml_tensor {
        // SAFETY: the caller of `new` keeps the tensor alive.
        unsafe { &*self.0 }
    }

    pub fn name(&self) -> &[u8] {
        // SAFETY: ggml ends a tensor's name with a NUL.
        unsafe { CStr::from_ptr(self.tensor().name.as_ptr()) }.to_bytes()
    }

    /// `n`, if this node is the output of block `n`.
    pub fn block_output(&self) -> Option<usize> {
        let digits = self.name().strip_prefix(b"l_out-")?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    pub(crate) fn size(&self, axis: usize) -> usize {
        self.tensor().ne[axis] as usize
    }

    pub(crate) fn is_sum(&self) -> bool {
        self.tensor().op == sys::GGML_OP_ADD
    }

    pub(crate) fn picks_rows(&self) -> bool {
        self.tensor().op == sys::GGML_OP_GET_ROWS
    }

    /// The number of rows, if the node is a plain f32 matrix of that width.
    pub fn rows_of(&self, width: usize) -> Option<usize> {
        let tensor = self.tensor();
        let plain = tensor.type_ == sys::GGML_TYPE_F32
            && tensor.ne[0] == width as i64
            // SAFETY: the caller of `new` keeps the tensor alive.
            && unsafe { sys::ggml_is_contiguous(self.0) };
        plain.then(|| tensor.ne[1..].iter().product::<i64>() as usize)
    }

    /// Copies out values, starting at the value `offset`.
    pub fn read(&self, offset: usize, values: &mut [f32]) -> Result<(), NativeError> {
        let (target, bytes) = (values.as_mut_ptr().cast(), size_of_val(values));
        let tensor = self.0.cast_const();
        // SAFETY: `values` has `bytes` bytes, and ggml asserts that the tensor has them too.
        unsafe {
            guarded!(sys::ggml_backend_tensor_get(
                tensor,
                target,
                offset * 4,
                bytes
            ))
        }
    }

    pub fn write(&mut self, offset: usize, values: &[f32]) -> Result<(), NativeError> {
        let (source, bytes) = (values.as_ptr().cast(), size_of_val(values));
        // SAFETY: `values` has `bytes` bytes, and ggml asserts that the tensor has them too.
        unsafe {
            guarded!(sys::ggml_backend_tensor_set(
                self.0,
                source,
                offset * 4,
                bytes
            ))
        }
    }

    /// One of the tensors that this node is computed from.
    pub fn source(&self, index: usize) -> Option<Self> {
        let source = self.tensor().src[index];
        // SAFETY: a graph keeps the sources of its nodes alive.
        (!source.is_null()).then(|| unsafe { Self::new(source) })
    }

    /// Adds `delta`, which is as wide as the node, to each of `rows`.
    pub fn add_to_rows(&mut self, rows: Range<usize>, delta: &[f32]) -> Result<(), NativeError> {
        let offset = rows.start * delta.len();
        let mut values = vec![0.0; rows.len() * delta.len()];
        self.read(offset, &mut values)?;
        for (value, change) in values.iter_mut().zip(delta.iter().cycle()) {
            *value += change;
        }
        self.write(offset, &values)
    }
}
