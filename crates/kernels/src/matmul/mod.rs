//! Products of quantized weights with the activations of a few tokens.
//!
//! Weights are packed so that each 32-bit lane of a vector holds four neighbouring weights of
//! another row. A block is unpacked once into registers, and then multiplied with every token of a
//! tile, whose activations are broadcast four at a time. No sum runs across lanes, and a token's
//! result does not depend on the rest of its batch.

mod activations;
mod blocks;
mod formats;
mod packing;
mod product;
mod quant;
mod tiling;

pub use activations::Activations;
pub use packing::Packing;
pub use quant::{Quant, product};
pub use tiling::Choices;
