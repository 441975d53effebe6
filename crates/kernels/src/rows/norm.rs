//! Divides each row by its root mean square.

use std::ops::Range;

use super::pieces::{Pieces, load, may_share, store};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Isa, Op, Tensor};

#[derive(Debug, Clone, Copy)]
pub struct Norm {
    pub input: Tensor,
    /// Added to the mean square.
    pub epsilon: f32,
    /// The result is multiplied by this, and by the one row of `weights`.
    pub factor: f32,
    pub weights: Option<Tensor>,
    pub output: Tensor,
}

/// `None` for shapes that are not covered.
pub fn rms_norm(isa: Isa, of: Norm) -> Option<Box<dyn Op>> {
    let mut tensors = [of.input, of.output].into_iter().chain(of.weights);
    let is_covered = tensors.all(|it| it.has_f32_rows() && may_share(&it, &of.output))
        && of.input.shape == of.output.shape
        && of
            .weights
            .is_none_or(|it| it.shape == [of.input.shape[0], 1, 1, 1]);
    is_covered.then(|| of.on(isa))
}

impl Work for Norm {
    fn chunks(&self) -> usize {
        Pieces::whole_rows_of(&self.output).count()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        self.weights
            .iter()
            .chain([&self.input])
            .map(Tensor::extent)
            .collect()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.output.extent()]
    }
}

impl Kernel for Norm {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let width = self.input.shape[0];
        for row in Pieces::whole_rows_of(&self.output).get(chunk).0 {
            let place = self.output.place(row);
            let (input, output) = (self.input.row::<f32>(place), self.output.row::<f32>(place));
            // SAFETY: `rms_norm` checked the shapes, and the caller vouches for the memory.
            unsafe {
                // Two sums in turn, so that neither waits for its last addition.
                let (mut squares, mut others) = (s.zero(), s.zero());
                for at in (0..width).step_by(S::LANES) {
                    let x = load(s, input.add(at), width - at);
                    (squares, others) = (others, s.mul_add(x, x, squares));
                }
                let mean = s.sum(s.add(squares, others)) / width as f32;
                let factor = s.splat(self.factor / (mean + self.epsilon).sqrt());
                for at in (0..width).step_by(S::LANES) {
                    let mut x = s.mul(load(s, input.add(at), width - at), factor);
                    if let Some(weights) = &self.weights {
                        x = s.mul(x, load(s, weights.data.cast::<f32>().add(at), width - at));
                    }
                    store(s, output.add(at), width - at, x);
                }
            }
        }
    }
}
