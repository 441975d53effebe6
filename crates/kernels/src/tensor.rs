//! A view of memory that somebody else owns.

use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Element {
    F32,
    F16,
    /// Blocks of 32 bytes, each after an f16 scale.
    Q8_0,
}

impl Element {
    /// The values and the bytes of a block.
    pub(crate) fn block(self) -> (usize, usize) {
        match self {
            Self::F32 => (1, 4),
            Self::F16 => (1, 2),
            Self::Q8_0 => (32, 34),
        }
    }

    pub(crate) fn bytes(self, values: usize) -> usize {
        let (block_values, block_bytes) = self.block();
        values / block_values * block_bytes
    }
}

/// As in ggml, the first axis runs along a row, and strides are in bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tensor {
    pub data: *mut u8,
    pub element: Element,
    pub shape: [usize; 4],
    pub strides: [usize; 4],
}

// SAFETY: it is only an address. Whoever runs an operation vouches for the memory.
unsafe impl Send for Tensor {}
// SAFETY: as above.
unsafe impl Sync for Tensor {}

impl Tensor {
    pub fn contiguous(data: *mut u8, element: Element, shape: [usize; 4]) -> Self {
        let row = element.bytes(shape[0]);
        let strides = [
            element.block().1,
            row,
            row * shape[1],
            row * shape[1] * shape[2],
        ];
        Self {
            data,
            element,
            shape,
            strides,
        }
    }

    /// The same memory with the first two axes swapped.
    pub fn transposed(mut self) -> Self {
        self.shape.swap(0, 1);
        self.strides.swap(0, 1);
        self
    }

    /// The addresses from its first byte to its last.
    pub fn extent(&self) -> Range<usize> {
        let (values, bytes) = self.element.block();
        let counts = [
            self.shape[0] / values,
            self.shape[1],
            self.shape[2],
            self.shape[3],
        ];
        let last: usize = (counts.iter().zip(self.strides))
            .map(|(count, stride)| count.saturating_sub(1) * stride)
            .sum();
        self.data.addr()..self.data.addr() + last + bytes
    }

    pub(crate) fn row_count(&self) -> usize {
        self.shape[1..].iter().product()
    }

    /// Whether it holds f32, with no gaps inside a row.
    pub(crate) fn has_f32_rows(&self) -> bool {
        self.element == Element::F32 && self.has_dense_rows()
    }

    pub(crate) fn has_dense_rows(&self) -> bool {
        self.strides[0] == self.element.block().1 || self.shape[0] == 1
    }

    pub fn is_contiguous(&self) -> bool {
        let dense = Self::contiguous(self.data, self.element, self.shape).strides;
        (0..4).all(|axis| self.shape[axis] == 1 || self.strides[axis] == dense[axis])
    }

    #[inline(always)]
    pub(crate) fn row<T>(&self, [a, b, c]: [usize; 3]) -> *mut T {
        let offset = a * self.strides[1] + b * self.strides[2] + c * self.strides[3];
        self.data.wrapping_add(offset).cast()
    }

    /// The place of the `index`th row.
    #[inline(always)]
    pub(crate) fn place(&self, index: usize) -> [usize; 3] {
        let [_, a, b, _] = self.shape;
        if index < a {
            [index, 0, 0]
        } else {
            [index % a, index / a % b, index / a / b]
        }
    }
}
