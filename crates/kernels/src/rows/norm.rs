//! Divides each row by its root mean square, or standardizes it.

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
    Normalizing {
        of,
        centers: false,
        biases: None,
    }
    .if_covered(isa)
}

/// As [`rms_norm`], of each row less its mean. The one row of `biases` is added last.
pub fn layer_norm(isa: Isa, of: Norm, biases: Option<Tensor>) -> Option<Box<dyn Op>> {
    Normalizing {
        of,
        centers: true,
        biases,
    }
    .if_covered(isa)
}

struct Normalizing {
    of: Norm,
    centers: bool,
    biases: Option<Tensor>,
}

impl Normalizing {
    fn parameters(&self) -> impl Iterator<Item = Tensor> {
        self.of.weights.into_iter().chain(self.biases)
    }

    fn if_covered(self, isa: Isa) -> Option<Box<dyn Op>> {
        let Norm { input, output, .. } = self.of;
        let is_covered = (self.parameters().chain([input, output]))
            .all(|it| it.has_f32_rows() && may_share(&it, &output))
            && input.shape == output.shape
            && self
                .parameters()
                .all(|it| it.shape == [input.shape[0], 1, 1, 1] && !(self.centers && it == output));
        is_covered.then(|| self.on(isa))
    }
}

impl Work for Normalizing {
    fn chunks(&self) -> usize {
        Pieces::whole_rows_of(&self.of.output).count()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        let tensors = self.parameters().chain([self.of.input]);
        tensors.map(|it| it.extent()).collect()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.of.output.extent()]
    }
}

impl Kernel for Normalizing {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let (of, width) = (&self.of, self.of.input.shape[0]);
        for row in Pieces::whole_rows_of(&of.output).get(chunk).0 {
            let place = of.output.place(row);
            let (mut input, output) = (of.input.row::<f32>(place), of.output.row::<f32>(place));
            // SAFETY: the shapes were checked, and the caller vouches for the memory.
            unsafe {
                if self.centers {
                    let mean = s.splat(mean::<S, false>(s, input, width));
                    for at in (0..width).step_by(S::LANES) {
                        let x = load(s, input.add(at), width - at);
                        store(s, output.add(at), width - at, s.sub(x, mean));
                    }
                    input = output;
                }
                let square = mean::<S, true>(s, input, width);
                let factor = s.splat(of.factor / (square + of.epsilon).sqrt());
                for at in (0..width).step_by(S::LANES) {
                    let mut x = s.mul(load(s, input.add(at), width - at), factor);
                    if let Some(weights) = &of.weights {
                        x = s.mul(x, load(s, weights.data.cast::<f32>().add(at), width - at));
                    }
                    if let Some(biases) = &self.biases {
                        x = s.add(x, load(s, biases.data.cast::<f32>().add(at), width - at));
                    }
                    store(s, output.add(at), width - at, x);
                }
            }
        }
    }
}

/// # Safety
/// The row must have `width` values.
#[inline(always)]
unsafe fn mean<S: Simd, const OF_SQUARES: bool>(s: S, row: *const f32, width: usize) -> f32 {
    // Two sums in turn, so that neither waits for its last addition.
    let (mut sums, mut others) = (s.zero(), s.zero());
    for at in (0..width).step_by(S::LANES) {
        // SAFETY: the caller vouches for the row.
        let x = unsafe { load(s, row.add(at), width - at) };
        let factor = if OF_SQUARES { x } else { s.splat(1.0) };
        (sums, others) = (others, s.mul_add(x, factor, sums));
    }
    s.sum(s.add(sums, others)) / width as f32
}
