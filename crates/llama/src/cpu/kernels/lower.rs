//! Gives each node of a graph to the kernels if they cover it, and to ggml if not.

use kernels::{
    Activations, Attention, Choices, Function, HalfActivations, Isa, Op, Scratch, Tensor,
};

use super::graph::{Graph, Node, overlap};
use super::recurrent::{self, Lowered, Prepared};
use super::schedule::Schedule;
use super::weights::{self, Weights};
use super::{norms, rope};
use crate::ffi::sys;

/// Outlives the schedules that are made with it, so that it is allocated once.
#[derive(Default)]
pub struct Buffers {
    activations: Scratch,
    half_activations: Scratch,
    attention: Scratch,
}

/// Without `all_kernels`, only packed weights are the kernels'. `None` if there is no memory to
/// unpack weights that ggml must read.
pub fn schedule(
    isa: Isa,
    graph: &Graph,
    all_kernels: bool,
    buffers: &mut Buffers,
) -> Option<Schedule> {
    buffers.activations.shrink();
    buffers.half_activations.shrink();
    buffers.attention.shrink();
    let mut lowering = Lowering {
        isa,
        graph,
        buffers,
        schedule: Schedule::default(),
        quantized: None,
        rounded: None,
        rope: rope::Tables::default(),
        prepared: Prepared::default(),
    };
    let mut index = 0;
    while let Some(&node) = graph.nodes.get(index) {
        let last = if node.computes() {
            lowering.add(index, all_kernels)?
        } else {
            index
        };
        for node in graph.nodes[index..=last]
            .iter()
            .filter(|node| node.computes())
        {
            (lowering.quantized)
                .take_if(|it| it.sources().any(|source| overlap(&source, &node.extent())));
            (lowering.rounded).take_if(|it| overlap(&it.source().extent(), &node.extent()));
        }
        index = last + 1;
    }
    Some(lowering.schedule)
}

struct Lowering<'a> {
    isa: Isa,
    graph: &'a Graph<'a>,
    buffers: &'a mut Buffers,
    schedule: Schedule,
    /// The last input of a product, which the next may share.
    quantized: Option<Activations>,
    rounded: Option<HalfActivations>,
    rope: rope::Tables<'a>,
    prepared: Prepared,
}

impl Lowering<'_> {
    /// Gives the last node that is dealt with.
    fn add(&mut self, index: usize, all_kernels: bool) -> Option<usize> {
        let node = self.graph.nodes[index];
        let reads_packed = node.sources().any(|(_, source)| weights::is_packed(source));
        let lowered = if reads_packed {
            self.product(node).map(|ops| (ops, index))
        } else {
            all_kernels.then(|| self.lower(index)).flatten()
        };
        if let Some((ops, last)) = lowered {
            ops.into_iter().for_each(|op| self.schedule.push_op(op));
            return Some(last);
        }
        let node = if reads_packed {
            self.with_plain_weights(node)?
        } else {
            node.as_ptr()
        };
        self.schedule.push_node(node);
        Some(index)
    }

    fn with_plain_weights(&mut self, node: Node) -> Option<*const sys::ggml_tensor> {
        let mut copy = node.copy();
        for (slot, source) in node
            .sources()
            .filter(|(_, source)| weights::is_packed(*source))
        {
            copy.src[slot] = self.schedule.keep(weights::plain_copy(source)?);
        }
        Some(self.schedule.keep(copy))
    }

    fn product(&mut self, node: Node) -> Option<Vec<Box<dyn Op>>> {
        let (matrix, input) = (node.source(0)?, node.input(1)?);
        let weights = Weights::of(matrix).filter(|_| matrix.is_whole())?;
        let choices = match node.op() {
            sys::GGML_OP_MUL_MAT if weights.matrices == 1 => None,
            sys::GGML_OP_MUL_MAT_ID => Some(choices_of(node.source(2)?, weights.matrices)?),
            _ => return None,
        };
        let (activations, mut ops) = match self
            .quantized
            .filter(|it| it.fit(&input, choices, weights.quant))
        {
            Some(activations) => (activations, Vec::new()),
            None => Activations::of(
                self.isa,
                input,
                choices,
                weights.quant,
                &mut self.buffers.activations,
            )?,
        };
        ops.push(kernels::product(
            weights.packing,
            matrix.data(),
            activations,
            node.tensor()?,
        )?);
        self.quantized = Some(activations);
        Some(ops)
    }

    /// With the biases that follow.
    fn half_product(&mut self, index: usize) -> Option<Lowered> {
        let (graph, node) = (self.graph, self.graph.nodes[index]);
        let (weights, input) = (weights::half(node.source(0)?)?, node.input(1)?);
        let (activations, rounding) = match self.rounded.filter(|it| it.source() == input) {
            Some(activations) => (activations, None),
            None => HalfActivations::of(self.isa, input, &mut self.buffers.half_activations)
                .map(|(activations, rounding)| (activations, Some(rounding)))?,
        };
        let ending_at = |last: usize, biases| {
            let output = graph.nodes[last].tensor()?;
            Some((
                kernels::half_product(weights, biases, activations, output)?,
                last,
            ))
        };
        let (product, last) = (graph.bias_of(index))
            .and_then(|(sum, biases)| ending_at(sum, Some(biases)))
            .or_else(|| ending_at(index, None))?;
        self.rounded = Some(activations);
        Some((rounding.into_iter().chain([product]).collect(), last))
    }

    fn lower(&mut self, index: usize) -> Option<Lowered> {
        if let Some(lowered) = self.prepared.take(index) {
            return Some(lowered);
        }
        let (isa, graph, node) = (self.isa, self.graph, self.graph.nodes[index]);
        let map = |function, second| {
            kernels::map(
                isa,
                function,
                [node.input(0)?, node.input(second)?],
                node.tensor()?,
            )
        };
        let op = match node.op() {
            sys::GGML_OP_FLASH_ATTN_EXT => {
                let ops =
                    kernels::attention(isa, attention_of(node)?, &mut self.buffers.attention)?;
                return Some((ops.into(), index));
            }
            sys::GGML_OP_MUL_MAT => return self.half_product(index),
            sys::GGML_OP_RMS_NORM | sys::GGML_OP_NORM => return norms::lower(isa, graph, index),
            sys::GGML_OP_CONCAT => return self.prepared.convolution_input(isa, graph, index),
            sys::GGML_OP_GET_ROWS => match self.prepared.state_in_place(isa, graph, index) {
                Some(lowered) => return Some(lowered),
                None => kernels::copy(isa, recurrent::consecutive_rows(node)?, node.tensor()?),
            },
            sys::GGML_OP_CPY | sys::GGML_OP_CONT => {
                let from = node.input(0)?;
                kernels::copy(isa, from, recurrent::reshaped(node.tensor()?, from.shape)?)
            }
            sys::GGML_OP_PAD => return Some((padded_tokens(isa, node)?.into(), index)),
            sys::GGML_OP_GATED_DELTA_NET => kernels::delta_net(isa, recurrent::delta_net_of(node)?),
            sys::GGML_OP_ROPE => self.rope.lower(isa, node, &mut self.schedule),
            sys::GGML_OP_ADD => map(Function::Add, 1),
            sys::GGML_OP_MUL => map(Function::Multiply, 1),
            sys::GGML_OP_GLU if node.int_param(0) == sys::GGML_GLU_OP_SWIGLU as i32 => {
                map(Function::SwiGlu, 1)
            }
            sys::GGML_OP_GLU if node.int_param(0) == sys::GGML_GLU_OP_GEGLU as i32 => {
                kernels::gelu(isa, node.input(0)?, Some(node.input(1)?), node.tensor()?)
            }
            _ if node.is_unary(sys::GGML_UNARY_OP_GELU) => {
                kernels::gelu(isa, node.input(0)?, None, node.tensor()?)
            }
            _ if node.is_unary(sys::GGML_UNARY_OP_SILU) => map(Function::Silu, 0),
            _ if node.is_unary(sys::GGML_UNARY_OP_SIGMOID) => map(Function::Sigmoid, 0),
            _ => None,
        };
        Some((vec![op?], index))
    }
}

/// A `PAD` that only appends tokens of zeros, as an encoder's keys and values get.
fn padded_tokens(isa: Isa, node: Node) -> Option<[Box<dyn Op>; 2]> {
    const AFTER_TOKENS: usize = 5;
    static ZEROS: [f32; 512] = [0.0; 512];
    let (from, to) = (node.input(0)?, node.tensor()?);
    let [size, heads, tokens, sequences] = from.shape;
    let is_covered = (0..9).all(|at| at == AFTER_TOKENS || node.int_param(at) == 0);
    (is_covered && size <= ZEROS.len()).then_some(())?;
    let part = |first: usize, count: usize| Tensor {
        data: to.data.wrapping_add(first * to.strides[2]),
        shape: [size, heads, count, sequences],
        ..to
    };
    let padding = part(tokens, to.shape[2].checked_sub(tokens)?);
    let zeros = Tensor {
        data: ZEROS.as_ptr().cast_mut().cast(),
        strides: [4, 0, 0, 0],
        ..padding
    };
    Some([
        kernels::copy(isa, from, part(0, tokens))?,
        kernels::copy(isa, zeros, padding)?,
    ])
}

fn choices_of(ids: Node, experts: usize) -> Option<Choices> {
    let [per_token, tokens, ..] = ids.shape();
    let (ids, stride) = ids.ids()?;
    Some(Choices {
        ids,
        per_token,
        tokens,
        stride,
        experts,
    })
}

fn attention_of(node: Node) -> Option<Attention> {
    let optional = |slot| {
        node.source(slot)
            .map_or(Some(None), |it| it.tensor().map(Some))
    };
    let has_more_sources = node.sources().any(|(slot, _)| slot > 4);
    (!has_more_sources).then_some(Attention {
        queries: node.input(0)?,
        keys: node.input(1)?,
        values: node.input(2)?,
        mask: optional(3)?,
        sinks: optional(4)?,
        scale: node.float_param(0),
        max_bias: node.float_param(1),
        soft_cap: node.float_param(2),
        output: node.tensor()?,
    })
}
