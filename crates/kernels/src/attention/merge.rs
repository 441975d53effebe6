//! Joins the results of a row's tasks, and divides by the sum of their weights.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use super::task::Tasks;
use crate::op::Work;
use crate::simd::{Kernel, Simd};

const ROWS_PER_CHUNK: usize = 32;

pub struct Merge(pub Tasks);

impl Work for Merge {
    fn chunks(&self) -> usize {
        self.0.of.output.row_count().div_ceil(ROWS_PER_CHUNK)
    }

    fn reads(&self) -> Vec<Range<usize>> {
        let sinks = self.0.of.sinks.map(|it| it.extent());
        sinks.into_iter().chain([self.0.result_extent()]).collect()
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.0.of.output.extent()]
    }
}

impl Kernel for Merge {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, _: S, chunk: usize) {
        let (tasks, output) = (&self.0, &self.0.of.output);
        let (size, floats) = (output.shape[0], tasks.splits * tasks.result_size());
        for row in (chunk * ROWS_PER_CHUNK..output.row_count()).take(ROWS_PER_CHUNK) {
            let place = output.place(row);
            // SAFETY: each row has this many results, and each head a sink.
            let (results, sums, sink) = unsafe {
                (
                    std::slice::from_raw_parts(tasks.results.add(row * floats), floats),
                    std::slice::from_raw_parts_mut(output.row::<f32>(place), size),
                    (tasks.of.sinks).map_or(f32::NEG_INFINITY, |it| {
                        *it.data.cast::<f32>().add(place[0]) * LOG2_E
                    }),
                )
            };
            let results = results.chunks_exact(tasks.result_size());
            let peak = results.clone().map(|it| it[size]).fold(sink, f32::max);
            let totals = results
                .clone()
                .map(|it| (it[size] - peak).exp2() * it[size + 1]);
            let total = totals.sum::<f32>() + (sink - peak).exp2();
            sums.fill(0.0);
            // A token that sees no key gets zeros.
            for result in results.filter(|it| it[size + 1] != 0.0) {
                let weight = (result[size] - peak).exp2() / total;
                sums.iter_mut()
                    .zip(result)
                    .for_each(|(sum, part)| *sum += weight * part);
            }
        }
    }
}
