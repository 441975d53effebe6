//! Rotary embeddings from one table for each graph.
//!
//! ggml works out the angles again for each tensor. Here it turns one unit vector for each token,
//! which gives the table for every kind of scaling that it knows.

use kernels::{Element, Isa, Op, Pairing, Tensor};

use super::graph::Node;
use super::schedule::Schedule;
use crate::ffi::sys;

#[derive(Default)]
pub struct Tables<'a>(Vec<(Node<'a>, Tensor)>);

impl<'a> Tables<'a> {
    pub fn lower(
        &mut self,
        isa: Isa,
        node: Node<'a>,
        schedule: &mut Schedule,
    ) -> Option<Box<dyn Op>> {
        let pairing = match node.int_param(2) {
            sys::LLAMA_ROPE_TYPE_NORM => Pairing::Neighbours,
            sys::LLAMA_ROPE_TYPE_NEOX
            | sys::LLAMA_ROPE_TYPE_MROPE
            | sys::LLAMA_ROPE_TYPE_IMROPE => Pairing::Halves,
            _ => return None,
        };
        let (input, output) = (node.input(0)?, node.tensor()?);
        let (turned, offset) = (usize::try_from(node.int_param(1)).ok()?, node.int_param(15));
        if offset != 0
            || turned > input.shape[0]
            || !turned.is_multiple_of(2)
            || input.element != Element::F32
        {
            return None;
        }
        let table = match self.0.iter().find(|(other, _)| other.is_applied_like(node)) {
            Some(&(_, table)) => table,
            None => {
                let table = compute_table(node, pairing, turned, schedule);
                self.0.push((node, table));
                table
            }
        };
        kernels::rotate(isa, pairing, input, table, output)
    }
}

fn compute_table(node: Node, pairing: Pairing, turned: usize, schedule: &mut Schedule) -> Tensor {
    let is_first_of_pair = |at: usize| match pairing {
        Pairing::Neighbours => at.is_multiple_of(2),
        Pairing::Halves => at < turned / 2,
    };
    let tokens = node.shape()[2];
    // The unit vector, and then the table.
    let mut values: Vec<f32> = (0..turned).map(|at| is_first_of_pair(at).into()).collect();
    values.resize(turned * (1 + tokens), 0.0);
    let unit = values.as_mut_ptr();
    schedule.keep(values);

    let table = Tensor::contiguous(
        unit.wrapping_add(turned).cast(),
        Element::F32,
        [turned, 1, tokens, 1],
    );
    let mut turning = sys::ggml_tensor {
        ne: table.shape.map(|size| size as i64),
        nb: table.strides,
        data: table.data.cast(),
        view_src: std::ptr::null_mut(),
        ..node.copy()
    };
    turning.src[0] = schedule.keep(sys::ggml_tensor {
        nb: [4, 0, 0, 0],
        data: unit.cast(),
        ..turning
    });
    let turning = schedule.keep(turning);
    schedule.push_node(turning);
    table
}
