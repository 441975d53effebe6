//! Copies f32 between tensors of one shape, whatever their strides.

use std::ops::Range;

use super::pieces::{Pieces, may_share};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Element, Isa, Op, Tensor};

/// `None` unless they are of one shape, and apart. Both must be of f32, but rows of whole vectors may
/// be rounded to f16.
pub fn copy(isa: Isa, mut from: Tensor, mut to: Tensor) -> Option<Box<dyn Op>> {
    let rounds = to.element == Element::F16
        && from.has_f32_rows()
        && to.has_dense_rows()
        && to.shape[0].is_multiple_of(isa.lanes());
    let is_covered = (rounds || [from.element, to.element] == [Element::F32; 2])
        && from.shape == to.shape
        && from != to
        && may_share(&from, &to);
    // The inner loop takes the longer of the first two axes, unless rows can be copied whole.
    let has_long_rows = from.has_f32_rows() && to.has_f32_rows() && from.shape[0] >= 16;
    if !rounds && !has_long_rows && from.shape[1] > from.shape[0] {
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
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let (rows, columns) = Pieces::of(&self.to).get(chunk);
        let steps = (self.from.strides[0], self.to.strides[0]);
        for row in rows {
            let place = self.to.place(row);
            let (from, to) = (self.from.row::<f32>(place), self.to.row::<f32>(place));
            // SAFETY: `copy` checked the shapes, and the caller vouches for the memory.
            unsafe {
                if self.to.element == Element::F16 {
                    for at in columns.clone().step_by(S::LANES) {
                        s.store_f16(to.cast::<u16>().add(at), s.load(from.add(at)));
                    }
                } else if steps == (4, 4) {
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
