//! The released list of formats, which programs match in full. [`Quant`] is the one that grows.

use crate::{Activations, Choices, Isa, Op, Packing, Quant, Scratch, Tensor};

/// ggml's block formats, under their own names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Format {
    Q4_0,
    Q4_1,
    Q5_0,
    Q5_1,
    Q8_0,
    Q4K,
    Q5K,
    Q6K,
}

impl Format {
    pub const ALL: [Self; 8] = [
        Self::Q4_0,
        Self::Q4_1,
        Self::Q5_0,
        Self::Q5_1,
        Self::Q8_0,
        Self::Q4K,
        Self::Q5K,
        Self::Q6K,
    ];

    /// The weights in a block.
    pub const fn block_size(self) -> usize {
        self.quant().block_size()
    }

    pub const fn block_bytes(self) -> usize {
        self.quant().block_bytes()
    }

    /// Both lists begin in the same order.
    const fn quant(self) -> Quant {
        Quant::all()[self as usize]
    }
}

#[doc(hidden)]
impl Packing {
    pub fn new(isa: Isa, format: Format, rows: usize, columns: usize) -> Option<Self> {
        Self::of(isa, format.quant(), rows, columns)
    }
}

#[doc(hidden)]
impl Activations {
    pub fn new(
        isa: Isa,
        source: Tensor,
        choices: Option<Choices>,
        format: Format,
        scratch: &mut Scratch,
    ) -> Option<(Self, Vec<Box<dyn Op>>)> {
        Self::of(isa, source, choices, format.quant(), scratch)
    }

    pub fn serve(&self, source: &Tensor, choices: Option<Choices>, format: Format) -> bool {
        self.fit(source, choices, format.quant())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_released_format_is_the_quant_of_its_name() {
        for format in Format::ALL {
            assert_eq!(
                format.quant().name().replace("_K", "K"),
                format!("{format:?}")
            );
        }
    }
}
