//! The nodes of a recurrent layer, which ggml spends more on moving than on computing.
//!
//! A delta net's state is gathered from the cache, updated into a second copy, and copied back.
//! Where the graph allows, it is updated where it lies. A convolution's input is laid out by time,
//! so that neither making it nor reading it transposes anything.

use kernels::{DeltaNet, Element, Isa, Op, Tensor};

use super::graph::{Graph, Node, Reader, overlap};
use crate::ffi::sys;

/// Operations, and the node after which planning goes on.
pub type Lowered = (Vec<Box<dyn Op>>, usize);

/// The operations that were made early, for the nodes with these indices, and for any that follow
/// up to the second index.
#[derive(Default)]
pub struct Prepared(Vec<(usize, Lowered)>);

impl Prepared {
    pub fn take(&mut self, index: usize) -> Option<Lowered> {
        let at = self.0.iter().position(|(own, _)| *own == index)?;
        Some(self.0.swap_remove(at).1)
    }

    /// Leaves a `GET_ROWS` out, if a delta net can update those rows in place.
    pub fn state_in_place(&mut self, isa: Isa, graph: &Graph, index: usize) -> Option<Lowered> {
        let gather = graph.nodes[index];
        let rows = consecutive_rows(gather)?;
        let [
            Reader {
                index: net_index,
                node: net,
                slot: 5,
            },
        ] = graph.readers(index)?[..]
        else {
            return None;
        };
        let mut of = delta_net_of(net).filter(|of| of.snapshots.0 == 0)?;
        let (copy_index, copy) = graph
            .next(net_index)
            .filter(|(_, it)| it.op() == sys::GGML_OP_CPY)?;
        let is_copied_back = of.state.extent() == gather.extent()
            && copy.input(0)?.extent() == of.new_state.extent()
            && copy.input(0)?.is_contiguous()
            && copy.tensor()?.is_contiguous()
            && copy.extent() == rows.extent();
        let reads_new_state = |reader: &Reader| {
            (reader.node.source(reader.slot))
                .is_some_and(|it| overlap(&it.extent(), &of.new_state.extent()))
        };
        let is_private = (graph.readers(net_index)?.iter())
            .all(|it| it.index == copy_index || !reads_new_state(it));
        let mut between = graph.nodes[index + 1..net_index].iter();
        let is_untouched =
            between.all(|it| !it.computes() || !overlap(&it.extent(), &rows.extent()));
        (is_copied_back && is_private && is_untouched).then_some(())?;

        of.state.data = rows.data;
        of.new_state = of.state;
        self.0
            .push((net_index, (vec![kernels::delta_net(isa, of)?], copy_index)));
        Some((Vec::new(), index))
    }

    /// Writes a `CONCAT` along time with its axes swapped, if all its readers can be told.
    pub fn convolution_input(&mut self, isa: Isa, graph: &Graph, index: usize) -> Option<Lowered> {
        let concat = graph.nodes[index];
        let (past, new, plain) = (concat.input(0)?, concat.input(1)?, concat.tensor()?);
        let [steps, channels, sequences, 1] = plain.shape else {
            return None;
        };
        (concat.int_param(0) == 0 && plain.is_contiguous()).then_some(())?;
        let by_time =
            Tensor::contiguous(plain.data, plain.element, [channels, steps, sequences, 1]);
        let window = |start: usize, length: usize| Tensor {
            data: by_time.data.wrapping_add(start * by_time.strides[1]),
            shape: [length, channels, sequences, 1],
            ..by_time.transposed()
        };

        let lower = |&Reader { index, node, slot }: &Reader| {
            let seen = node
                .input(0)
                .filter(|it| slot == 0 && it.strides[..3] == plain.strides[..3])?;
            let start = (seen.data.addr() - plain.data.addr()) / 4;
            (seen.shape[1..] == plain.shape[1..] && start + seen.shape[0] <= steps).then_some(())?;
            let seen = window(start, seen.shape[0]);
            let (op, last) = match node.op() {
                sys::GGML_OP_CPY => (
                    kernels::copy(isa, seen, reshaped(node.tensor()?, seen.shape)?)?,
                    index,
                ),
                sys::GGML_OP_SSM_CONV => convolution(isa, graph, index, seen.transposed())?,
                _ => return None,
            };
            Some((index, (vec![op], last)))
        };
        let readers = graph.readers(index)?;
        readers
            .iter()
            .any(|it| it.node.op() == sys::GGML_OP_SSM_CONV)
            .then_some(())?;
        let readers = readers.iter().map(lower).collect::<Option<Vec<_>>>()?;
        let ops = vec![
            kernels::copy(isa, past, window(0, past.shape[0]))?,
            kernels::copy(isa, new, window(past.shape[0], new.shape[0]))?,
        ];
        self.0.extend(readers);
        Some((ops, index))
    }
}

/// With the activation that follows, if that is all that reads it.
fn convolution(
    isa: Isa,
    graph: &Graph,
    index: usize,
    input: Tensor,
) -> Option<(Box<dyn Op>, usize)> {
    let node = graph.nodes[index];
    let ending_at = |(last, output): (usize, Node)| {
        let op = kernels::convolution(isa, input, node.input(1)?, last != index, output.tensor()?);
        Some((op?, last))
    };
    let silu = graph
        .sole_reader(index)
        .filter(|(_, it)| it.is_unary(sys::GGML_UNARY_OP_SILU));
    silu.and_then(ending_at)
        .or_else(|| ending_at((index, node)))
}

/// The rows that a `GET_ROWS` of f32 takes, if they are one run of memory.
pub fn consecutive_rows(gather: Node) -> Option<Tensor> {
    let (table, ids, output) = (gather.input(0)?, gather.source(1)?, gather.tensor()?);
    let (values, _) = ids.ids()?;
    let is_known = ids.owner().op() == sys::GGML_OP_NONE;
    let is_simple =
        table.element == Element::F32 && table.is_contiguous() && ids.shape()[1..] == [1; 3];
    (is_known && is_simple && output.is_contiguous()).then_some(())?;
    // SAFETY: the ids are an input of the graph, which is set before it runs.
    let ids = unsafe { std::slice::from_raw_parts(values, ids.shape()[0]) };
    let first = usize::try_from(*ids.first()?).ok()?;
    let is_run = ids.iter().zip(first..).all(|(&id, row)| id as usize == row);
    (is_run && first + ids.len() <= table.shape[1]).then(|| Tensor {
        data: table.data.wrapping_add(first * table.strides[1]),
        ..output
    })
}

/// The tensors of a `GATED_DELTA_NET`, whose result is the outputs and then the states.
pub fn delta_net_of(node: Node) -> Option<DeltaNet> {
    (node.op() == sys::GGML_OP_GATED_DELTA_NET).then_some(())?;
    let (values, state) = (node.input(2)?, node.input(5)?);
    let output = Tensor::contiguous(node.tensor()?.data, Element::F32, values.shape);
    let new_state = Tensor::contiguous(
        output.data.wrapping_add(output.extent().len()),
        Element::F32,
        state.shape,
    );
    Some(DeltaNet {
        queries: node.input(0)?,
        keys: node.input(1)?,
        values,
        gates: node.input(3)?,
        betas: node.input(4)?,
        state,
        new_state,
        snapshots: (
            usize::try_from(node.int_param(0) - 1).ok()?,
            new_state.extent().len(),
        ),
        output,
    })
}

/// The same memory in another shape, if that needs no copy.
pub fn reshaped(tensor: Tensor, shape: [usize; 4]) -> Option<Tensor> {
    let mut dense = Tensor::contiguous(tensor.data, tensor.element, shape);
    if tensor.shape == shape {
        return Some(tensor);
    }
    if tensor.is_contiguous() {
        return (dense.extent() == tensor.extent()).then_some(dense);
    }
    // Each row becomes a matrix.
    dense.strides[2] = tensor.strides[1];
    (tensor.shape == [shape[0] * shape[1], shape[2], 1, 1]
        && shape[3] == 1
        && tensor.strides[0] == dense.strides[0])
        .then_some(dense)
}
