//! Rotary position embeddings, from a table that all heads and layers share.

use std::ops::Range;

use super::pieces::{Pieces, may_share};
use crate::op::Work;
use crate::simd::{Kernel, Simd};
use crate::{Isa, Op, Tensor};

/// Which two values of a row turn together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pairing {
    Neighbours,
    /// Each of the first half with its like in the second.
    Halves,
}

/// `input` is `[size, heads, tokens]`. For each token, `table` has a row with the cosine and the
/// sine of each pair, in that pair's own places. Values beyond its width are copied.
/// `None` for shapes that are not covered.
pub fn rotate(
    isa: Isa,
    pairing: Pairing,
    input: Tensor,
    table: Tensor,
    output: Tensor,
) -> Option<Box<dyn Op>> {
    let is_covered = [input, table, output]
        .iter()
        .all(|it| it.has_f32_rows() && may_share(it, &output))
        && input.shape == output.shape
        && table.shape == [table.shape[0], 1, input.shape[2], 1]
        && table.shape[0] <= input.shape[0]
        && table.shape[0].is_multiple_of(2);
    is_covered.then(|| {
        Rotation {
            pairing,
            input,
            table,
            output,
        }
        .on(isa)
    })
}

struct Rotation {
    pairing: Pairing,
    input: Tensor,
    table: Tensor,
    output: Tensor,
}

impl Work for Rotation {
    fn chunks(&self) -> usize {
        Pieces::whole_rows_of(&self.output).count()
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.input.extent(), self.table.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.output.extent()]
    }
}

impl Kernel for Rotation {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, _: S, chunk: usize) {
        let (size, turned) = (self.input.shape[0], self.table.shape[0]);
        let turn = |x: &mut f32, y: &mut f32, cos: f32, sin: f32| {
            (*x, *y) = (*x * cos - *y * sin, *x * sin + *y * cos);
        };
        for row in Pieces::whole_rows_of(&self.output).get(chunk).0 {
            let place = self.output.place(row);
            // SAFETY: `rotate` checked the shapes, and the caller vouches for the memory.
            let (values, table) = unsafe {
                let (input, output) = (self.input.row::<f32>(place), self.output.row::<f32>(place));
                if input != output {
                    output.copy_from_nonoverlapping(input, size);
                }
                let table = self.table.row::<f32>([0, place[1], 0]);
                (
                    std::slice::from_raw_parts_mut(output, turned),
                    std::slice::from_raw_parts(table, turned),
                )
            };
            match self.pairing {
                Pairing::Neighbours => {
                    for ([x, y], [cos, sin]) in
                        values.as_chunks_mut().0.iter_mut().zip(table.as_chunks().0)
                    {
                        turn(x, y, *cos, *sin);
                    }
                }
                Pairing::Halves => {
                    let ((xs, ys), (cosines, sines)) =
                        (values.split_at_mut(turned / 2), table.split_at(turned / 2));
                    for ((x, y), (cos, sin)) in xs.iter_mut().zip(ys).zip(cosines.iter().zip(sines))
                    {
                        turn(x, y, *cos, *sin);
                    }
                }
            }
        }
    }
}
