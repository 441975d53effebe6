//! Copies f32 between tensors of one shape, whatever their strides.

use std::ops::Range;

use super::pieces::{Pieces, may_share};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Element, Isa, Op, Tensor};

/// `None` unless both are of f32, of one shape, and apart.
pub fn copy(isa: Isa, mut from: Tensor, mut to: Tensor) -> Option<Box<dyn Op>> {
    let is_covered = [from.element, to.element] == [Element::F32; 2]
        && from.shape == to.shape
        && from != to
        && may_share(&from, &to);
    // The inner loop takes the longer of the first two axes, unless rows can be copied whole.
    let has_long_rows = from.has_f32_rows() && to.has_f32_rows() && from.shape[0] >= 16;
    if !has_long_rows && from.shape[1] > from.shape[0] {
        (from, to) = (from.transposed(), to.transposed());
    }
    is_covered.then(|| Copying { from, to }.on(isa))
}

struct Copying {
    from: Tensor,
    to: Tensor,
}

impl Work for Copying {
    fn chunks(&self) -> usize {
        Pieces::of(&self.to).count()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.from.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.to.extent()]
    }
}

impl Kernel for Copying {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, _: S, chunk: usize) {
        let (rows, columns) = Pieces::of(&self.to).get(chunk);
        let steps = (self.from.strides[0], self.to.strides[0]);
        for row in rows {
            let place = self.to.place(row);
            let (from, to) = (self.from.row::<f32>(place), self.to.row::<f32>(place));
            // SAFETY: `copy` checked the shapes, and the caller vouches for the memory.
            unsafe {
                if steps == (4, 4) {
                    to.add(columns.start)
                        .copy_from_nonoverlapping(from.add(columns.start), columns.len());
                } else {
                    for at in columns.clone() {
                        *to.byte_add(at * steps.1) = *from.byte_add(at * steps.0);
                    }
                }
            }
        }
    }
}
