//! A norm, together with the weights and the biases that follow it.

use kernels::{Isa, Norm};

use super::graph::Graph;
use super::recurrent::Lowered;
use crate::ffi::sys;

pub fn lower(isa: Isa, graph: &Graph, index: usize) -> Option<Lowered> {
    let node = graph.nodes[index];
    let ending_at = |last: usize, norm, biases| {
        let norm = Norm {
            output: graph.nodes[last].tensor()?,
            ..norm
        };
        let op = match (node.op(), biases) {
            (sys::GGML_OP_NORM, _) => kernels::layer_norm(isa, norm, biases),
            (_, None) => kernels::rms_norm(isa, norm),
            _ => None,
        };
        Some((vec![op?], last))
    };
    let alone = Norm {
        input: node.input(0)?,
        epsilon: node.float_param(0),
        factor: 1.0,
        weights: None,
        output: node.tensor()?,
    };
    let fused = graph.sole_reader(index).and_then(|(last, next)| {
        let norm = match next.op() {
            sys::GGML_OP_MUL => Norm {
                weights: Some(next.input(1)?),
                ..alone
            },
            sys::GGML_OP_SCALE if next.float_param(1) == 0.0 => Norm {
                factor: next.float_param(0),
                ..alone
            },
            _ => return None,
        };
        (graph.bias_of(last))
            .and_then(|(sum, biases)| ending_at(sum, norm, Some(biases)))
            .or_else(|| ending_at(last, norm, None))
    });
    fused.or_else(|| ending_at(index, alone, None))
}
