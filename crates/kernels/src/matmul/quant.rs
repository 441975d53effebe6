//! The formats that have kernels, as values that a model's tensors choose at run time.

use super::formats::{
    BlockFormat, Iq4Nl, Iq4Xs, Layout, Mxfp4, Q4_0, Q4_1, Q4K, Q5_0, Q5_1, Q5K, Q6K, Q8_0,
};
use super::product::product_in;
use super::{Activations, Choices, Packing};
use crate::{Isa, Op, Scratch, Tensor};

type Product = fn(Packing, *const u8, Activations, Tensor) -> Option<Box<dyn Op>>;

/// One of ggml's block formats.
#[derive(Debug, Clone, Copy)]
pub struct Quant {
    layout: &'static Layout,
    product: Product,
}

/// A static, so that the kernels are compiled in this crate alone.
static ALL: [Quant; 11] = [
    Quant::of::<Q4_0>(),
    Quant::of::<Q4_1>(),
    Quant::of::<Q5_0>(),
    Quant::of::<Q5_1>(),
    Quant::of::<Q8_0>(),
    Quant::of::<Q4K>(),
    Quant::of::<Q5K>(),
    Quant::of::<Q6K>(),
    Quant::of::<Iq4Nl>(),
    Quant::of::<Iq4Xs>(),
    Quant::of::<Mxfp4>(),
];

impl Quant {
    pub const fn all() -> &'static [Self] {
        &ALL
    }

    const fn of<F: BlockFormat>() -> Self {
        Self {
            layout: &F::LAYOUT,
            product: product_in::<F>,
        }
    }

    /// `None` for a `ggml_type` that has no kernel.
    pub fn from_ggml(ggml_type: u32) -> Option<Self> {
        ALL.iter()
            .copied()
            .find(|it| it.layout.ggml_type == ggml_type)
    }

    /// As ggml spells it, such as `Q4_K`.
    pub fn name(self) -> &'static str {
        self.layout.name
    }

    /// The weights in a block.
    pub const fn block_size(self) -> usize {
        self.layout.weights
    }

    pub const fn block_bytes(self) -> usize {
        self.layout.bytes()
    }
}

impl Packing {
    /// `None` unless a row is whole blocks.
    pub fn of(isa: Isa, quant: Quant, rows: usize, columns: usize) -> Option<Self> {
        Self::with_layout(isa, quant.layout, rows, columns)
    }
}

impl Activations {
    /// Also gives the operations that fill them, in order. `None` unless the rows are whole blocks
    /// of f32. With `choices`, the source is `[columns, 1 or choices per token, tokens]`.
    pub fn of(
        isa: Isa,
        source: Tensor,
        choices: Option<Choices>,
        quant: Quant,
        scratch: &mut Scratch,
    ) -> Option<(Self, Vec<Box<dyn Op>>)> {
        Self::in_blocks_of(isa, source, choices, quant.block_size(), scratch)
    }

    /// Whether they serve a product with these.
    pub fn fit(&self, source: &Tensor, choices: Option<Choices>, quant: Quant) -> bool {
        (self.source, self.tiling.choices, self.block_size)
            == (*source, choices, quant.block_size())
    }
}

/// `output[token][row]` becomes the dot product of that row of the weights with that token.
/// With experts, `packing` is of one, and `weights` holds them one after another. `None` if the
/// shapes disagree.
pub fn product(
    packing: Packing,
    weights: *const u8,
    activations: Activations,
    output: Tensor,
) -> Option<Box<dyn Op>> {
    (Quant::from_ggml(packing.format.ggml_type)?.product)(packing, weights, activations, output)
}
