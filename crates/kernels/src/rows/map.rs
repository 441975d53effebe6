//! Functions of one or two tensors, value by value.

use std::f32::consts::{FRAC_2_SQRT_PI, SQRT_2};
use std::ops::Range;

use self::Formula::{GeGlu, Gelu, Plain};
use super::pieces::{Pieces, load, may_share, store};
use crate::op::Work;
use crate::simd::{Kernel, Simd, sigmoid};
use crate::{Isa, Op, Tensor};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Function {
    Add,
    Multiply,
    /// `silu(a) * b`
    SwiGlu,
    Silu,
    Sigmoid,
}

/// The rows of `b` repeat if it has fewer. A function of one value does not read it.
/// `None` for shapes that are not covered.
pub fn map(
    isa: Isa,
    function: Function,
    [a, b]: [Tensor; 2],
    output: Tensor,
) -> Option<Box<dyn Op>> {
    Map {
        formula: Plain(function),
        a,
        b,
        output,
    }
    .if_covered(isa)
}

/// GELU of `a`, in its form with tanh, and times `b` if there is one. Otherwise as [`map`].
pub fn gelu(isa: Isa, a: Tensor, b: Option<Tensor>, output: Tensor) -> Option<Box<dyn Op>> {
    let (formula, b) = b.map_or((Gelu, a), |b| (GeGlu, b));
    Map {
        formula,
        a,
        b,
        output,
    }
    .if_covered(isa)
}

/// Programs match [`Function`] in full, so it cannot grow.
#[derive(Clone, Copy)]
enum Formula {
    Plain(Function),
    Gelu,
    GeGlu,
}

#[inline(always)]
fn gelu_of<S: Simd>(s: S, x: S::F) -> S::F {
    const SLOPE: f32 = FRAC_2_SQRT_PI * SQRT_2;
    let slope = s.mul_add(s.mul(x, x), s.splat(0.044715 * SLOPE), s.splat(SLOPE));
    s.mul(x, sigmoid(s, s.mul(x, slope)))
}

struct Map {
    formula: Formula,
    a: Tensor,
    b: Tensor,
    output: Tensor,
}

impl Map {
    fn if_covered(self, isa: Isa) -> Option<Box<dyn Op>> {
        let Self { a, b, output, .. } = self;
        let is_covered = [a, b, output]
            .iter()
            .all(|it| it.has_f32_rows() && may_share(it, &output))
            && a.shape == output.shape
            && b.shape[0] == a.shape[0]
            && b.row_count() > 0;
        is_covered.then(|| self.on(isa))
    }

    #[inline(always)]
    unsafe fn apply<S: Simd>(&self, s: S, formula: Formula, chunk: usize) {
        let (rows, columns) = Pieces::of(&self.output).get(chunk);
        for row in rows {
            let place @ [x, y, z] = self.output.place(row);
            let [_, xs, ys, zs] = self.b.shape;
            let (a, output) = (self.a.row::<f32>(place), self.output.row::<f32>(place));
            let b = self.b.row::<f32>(if self.b.shape == self.a.shape {
                place
            } else {
                [x % xs, y % ys, z % zs]
            });
            for at in columns.clone().step_by(S::LANES) {
                let count = columns.end - at;
                // SAFETY: the shapes were checked, and the caller vouches for the memory.
                unsafe {
                    let (a, b) = (load(s, a.add(at), count), load(s, b.add(at), count));
                    let result = match formula {
                        Plain(Function::Add) => s.add(a, b),
                        Plain(Function::Multiply) => s.mul(a, b),
                        Plain(Function::SwiGlu) => s.mul(s.mul(a, sigmoid(s, a)), b),
                        Plain(Function::Silu) => s.mul(a, sigmoid(s, a)),
                        Plain(Function::Sigmoid) => sigmoid(s, a),
                        Gelu => gelu_of(s, a),
                        GeGlu => s.mul(gelu_of(s, a), b),
                    };
                    store(s, output.add(at), count, result);
                }
            }
        }
    }
}

impl Work for Map {
    fn chunks(&self) -> usize {
        Pieces::of(&self.output).count()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.a.extent(), self.b.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.output.extent()]
    }
}

impl Kernel for Map {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        // SAFETY: the caller vouches for the memory.
        unsafe {
            // Each function gets a loop of its own.
            match self.formula {
                Plain(Function::Add) => self.apply(s, Plain(Function::Add), chunk),
                Plain(Function::Multiply) => self.apply(s, Plain(Function::Multiply), chunk),
                Plain(Function::SwiGlu) => self.apply(s, Plain(Function::SwiGlu), chunk),
                Plain(Function::Silu) => self.apply(s, Plain(Function::Silu), chunk),
                Plain(Function::Sigmoid) => self.apply(s, Plain(Function::Sigmoid), chunk),
                Gelu => self.apply(s, Gelu, chunk),
                GeGlu => self.apply(s, GeGlu, chunk),
            }
        }
    }
}
