//! Attention as two operations.

use std::ops::Range;

use super::merge::Merge;
use super::task::{Attention, Tasks};
use super::{few_rows, many_rows};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Isa, Op, Scratch};

/// The second must run after the first. `None` for shapes and types that are not covered.
pub fn attention(isa: Isa, of: Attention, scratch: &mut Scratch) -> Option<[Box<dyn Op>; 2]> {
    of.is_covered(isa).then(|| {
        let mut tasks = Tasks::new(isa, of);
        tasks.results = scratch.get(tasks.result_floats());
        [tasks.on(isa), Merge(tasks).on(isa)]
    })
}

impl Work for Tasks {
    fn chunks(&self) -> usize {
        self.count()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        let tensors = [self.of.queries, self.of.keys, self.of.values]
            .into_iter()
            .chain(self.of.mask);
        tensors.map(|it| it.extent()).collect()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.result_extent()]
    }
}

impl Kernel for Tasks {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let task = self.task(chunk);
        // SAFETY: `attention` checked the shapes, and the caller vouches for the memory.
        unsafe {
            if self.has_few_rows {
                few_rows::run(s, self, &task);
            } else {
                many_rows::run(s, self, &task);
            }
        }
    }
}
