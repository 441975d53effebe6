//! A safe view of the graph that the CPU back end is about to compute.

use std::ops::Range;

use kernels::{Element, Tensor};

use crate::ffi::sys;

unsafe extern "C" {
    fn llama_plugin_use_count(graph: *const sys::ggml_cgraph, index: i32) -> i32;
}

#[derive(Clone, Copy)]
pub struct Node<'a>(&'a sys::ggml_tensor);

impl PartialEq for Node<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<'a> Node<'a> {
    pub fn new(tensor: &'a sys::ggml_tensor) -> Self {
        Self(tensor)
    }

    pub fn as_ptr(self) -> *const sys::ggml_tensor {
        self.0
    }

    /// A header for the same memory, to be changed and given to ggml.
    pub fn copy(self) -> sys::ggml_tensor {
        *self.0
    }

    pub fn kind(self) -> sys::ggml_type {
        self.0.type_
    }

    pub fn data(self) -> *mut u8 {
        self.0.data.cast()
    }

    /// Whether it shows all of its owner, in the same shape.
    pub fn is_whole(self) -> bool {
        let owner = self.owner().0;
        self.0.view_offs == 0 && (self.0.ne, self.0.nb) == (owner.ne, owner.nb)
    }

    /// Whether it is a whole tensor of a file, in a buffer that keeps ggml's own layout.
    pub fn is_plain_leaf(self) -> bool {
        let buffer = self.0.buffer;
        // SAFETY: a tensor's buffer outlives it.
        let is_plain = !buffer.is_null()
            && unsafe {
                sys::ggml_backend_buffer_is_host(buffer)
                    && sys::ggml_backend_buffer_get_usage(buffer)
                        != sys::GGML_BACKEND_BUFFER_USAGE_COMPUTE
            };
        is_plain && self.op() == sys::GGML_OP_NONE && self.owner() == self
    }

    /// Its values and the number from one row to the next, if it holds rows of i32.
    pub fn ids(self) -> Option<(*const i32, usize)> {
        (self.kind() == sys::GGML_TYPE_I32 && self.0.nb[0] == 4)
            .then(|| (self.data().cast_const().cast(), self.0.nb[1] / 4))
    }

    /// Whether the two differ only in their first source, and have as many tokens.
    pub fn is_applied_like(self, other: Self) -> bool {
        let (own, other) = (self.0, other.0);
        own.op_params == other.op_params
            && own.src[1..] == other.src[1..]
            && own.ne[2] == other.ne[2]
    }

    pub fn op(self) -> sys::ggml_op {
        self.0.op
    }

    pub fn source(self, index: usize) -> Option<Self> {
        // SAFETY: a graph keeps the sources of its nodes alive.
        unsafe { self.0.src[index].as_ref() }.map(Self)
    }

    pub fn sources(self) -> impl Iterator<Item = (usize, Node<'a>)> {
        (0..self.0.src.len()).filter_map(move |index| Some((index, self.source(index)?)))
    }

    /// The tensor whose memory this one is.
    pub fn owner(self) -> Self {
        // SAFETY: a view does not outlive what it shows.
        unsafe { self.0.view_src.as_ref() }.map_or(self, Self)
    }

    pub fn shape(self) -> [usize; 4] {
        self.0.ne.map(|size| size as usize)
    }

    /// `None` for a type that no kernel reads.
    pub fn tensor(self) -> Option<Tensor> {
        let element = element_of(self.0.type_)?;
        Some(Tensor {
            data: self.0.data.cast(),
            element,
            shape: self.shape(),
            strides: self.0.nb,
        })
    }

    pub fn input(self, index: usize) -> Option<Tensor> {
        self.source(index)?.tensor()
    }

    pub fn int_param(self, index: usize) -> i32 {
        self.0.op_params[index]
    }

    pub fn float_param(self, index: usize) -> f32 {
        f32::from_bits(self.int_param(index) as u32)
    }

    pub fn is_unary(self, function: sys::ggml_unary_op) -> bool {
        self.op() == sys::GGML_OP_UNARY && self.int_param(0) == function as i32
    }

    pub fn extent(self) -> Range<usize> {
        // SAFETY: the tensor is alive.
        self.0.data.addr()..self.0.data.addr() + unsafe { sys::ggml_nbytes(self.0) }
    }

    pub fn is_view(self) -> bool {
        use sys::{GGML_OP_PERMUTE, GGML_OP_RESHAPE, GGML_OP_TRANSPOSE, GGML_OP_VIEW};
        matches!(
            self.op(),
            GGML_OP_VIEW | GGML_OP_RESHAPE | GGML_OP_PERMUTE | GGML_OP_TRANSPOSE
        )
    }

    /// Whether running it would change any memory.
    pub fn computes(self) -> bool {
        let is_wanted = self.0.flags & sys::GGML_TENSOR_FLAG_COMPUTE as i32 != 0;
        is_wanted && !self.is_view() && self.op() != sys::GGML_OP_NONE && !self.0.ne.contains(&0)
    }
}

/// A node that reads another, directly or through views.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub index: usize,
    pub node: Node<'a>,
    /// Which of its sources that is.
    pub slot: usize,
}

/// A graph, or the part of one up to a node that somebody watches.
pub struct Graph<'a> {
    raw: *const sys::ggml_cgraph,
    pub nodes: Vec<Node<'a>>,
}

impl<'a> Graph<'a> {
    /// # Safety
    /// The graph and its tensors must live, unchanged, for `'a`.
    pub unsafe fn new(raw: *const sys::ggml_cgraph) -> Self {
        // SAFETY: the caller vouches for the graph, which these calls only read.
        let nodes = unsafe {
            let count = sys::ggml_graph_n_nodes(raw.cast_mut());
            (0..count)
                .map(|index| Node(&*sys::ggml_graph_node(raw.cast_mut(), index)))
                .collect()
        };
        Self { raw, nodes }
    }

    /// The first node after `index` that computes.
    pub fn next(&self, index: usize) -> Option<(usize, Node<'a>)> {
        let mut later = self.nodes.iter().copied().enumerate().skip(index + 1);
        later.find(|(_, node)| node.computes())
    }

    /// All that compute from a node's result, in order. `None` if it may be read outside this graph.
    pub fn readers(&self, index: usize) -> Option<Vec<Reader<'a>>> {
        let (mut shown, mut readers) = (vec![self.nodes[index]], Vec::new());
        let mut unseen = self.use_count(index)?;
        for (index, &node) in self.nodes.iter().enumerate().skip(index + 1) {
            if unseen == 0 {
                break;
            }
            for (slot, _) in node
                .sources()
                .filter(|(_, source)| shown.contains(source))
                .collect::<Vec<_>>()
            {
                unseen = unseen.checked_sub(1)?;
                if node.is_view() {
                    unseen += self.use_count(index)?;
                    shown.push(node);
                } else if node.computes() {
                    readers.push(Reader { index, node, slot });
                }
            }
        }
        (unseen == 0).then_some(readers)
    }

    /// The next node that computes, if it takes this one as its first source and nothing else does.
    pub fn sole_reader(&self, index: usize) -> Option<(usize, Node<'a>)> {
        let is_sole = |(_, next): &(usize, Node)| {
            next.source(0) == Some(self.nodes[index]) && self.use_count(index) == Some(1)
        };
        self.next(index).filter(is_sole)
    }

    /// The [`Self::sole_reader`] and what it adds, if that is a tensor of the model's.
    pub fn bias_of(&self, index: usize) -> Option<(usize, Tensor)> {
        let (index, sum) = self.sole_reader(index)?;
        let bias = sum.source(1).filter(|it| it.is_plain_leaf())?;
        (sum.op() == sys::GGML_OP_ADD).then_some((index, bias.tensor()?))
    }

    /// `None` for a result that llama.cpp or a watcher reads.
    fn use_count(&self, index: usize) -> Option<usize> {
        let is_output = self.nodes[index].0.flags & sys::GGML_TENSOR_FLAG_OUTPUT as i32 != 0;
        if is_output || index + 1 == self.nodes.len() {
            return None;
        }
        // SAFETY: the graph is alive, and has this node.
        unsafe { llama_plugin_use_count(self.raw, index as i32) }
            .try_into()
            .ok()
    }
}

pub fn overlap(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

pub fn element_of(kind: sys::ggml_type) -> Option<Element> {
    match kind {
        sys::GGML_TYPE_F32 => Some(Element::F32),
        sys::GGML_TYPE_F16 => Some(Element::F16),
        sys::GGML_TYPE_Q8_0 => Some(Element::Q8_0),
        _ => None,
    }
}
