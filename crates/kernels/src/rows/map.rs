//! Functions of one or two tensors, value by value.

use std::ops::Range;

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
    let is_covered = [a, b, output]
        .iter()
        .all(|it| it.has_f32_rows() && may_share(it, &output))
        && a.shape == output.shape
        && b.shape[0] == a.shape[0]
        && b.row_count() > 0;
    is_covered.then(|| {
        Map {
            function,
            a,
            b,
            output,
        }
        .on(isa)
    })
}

struct Map {
    function: Function,
    a: Tensor,
    b: Tensor,
    output: Tensor,
}

impl Map {
    #[inline(always)]
    unsafe fn apply<S: Simd>(&self, s: S, function: Function, chunk: usize) {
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
                // SAFETY: `map` checked the shapes, and the caller vouches for the memory.
                unsafe {
                    let (a, b) = (load(s, a.add(at), count), load(s, b.add(at), count));
                    let result = match function {
                        Function::Add => s.add(a, b),
                        Function::Multiply => s.mul(a, b),
                        Function::SwiGlu => s.mul(s.mul(a, sigmoid(s, a)), b),
                        Function::Silu => s.mul(a, sigmoid(s, a)),
                        Function::Sigmoid => sigmoid(s, a),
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
            match self.function {
                Function::Add => self.apply(s, Function::Add, chunk),
                Function::Multiply => self.apply(s, Function::Multiply, chunk),
                Function::SwiGlu => self.apply(s, Function::SwiGlu, chunk),
                Function::Silu => self.apply(s, Function::Silu, chunk),
                Function::Sigmoid => self.apply(s, Function::Sigmoid, chunk),
            }
        }
    }
}
