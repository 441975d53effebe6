//! Products of quantized weights with the activations of a few tokens.
//!
//! Weights are packed so that each 32-bit lane of a vector holds four neighbouring weights of
//! another row. Each vector of them is unpacked, and multiplied with up to eight tokens, whose
//! activations are broadcast and whose sums stay in registers. No sum runs across lanes, and a
//! token's result does not depend on the rest of its batch.

mod activations;
mod blocks;
mod dots;
mod formats;
mod packing;
mod pass;
mod product;
mod quant;
mod tiling;

pub use activations::Activations;
pub use packing::Packing;
pub use quant::{Quant, product};
pub use tiling::Choices;
