//! Products of f16 or bf16 weights, as their file holds them, with the activations of many tokens.
//!
//! A CPU multiplies twice as many 16-bit integers as floats. So both sides are rounded to those, in
//! segments that each have a scale. That is about as exact as ggml's rounding of activations to f16.

mod activations;
mod product;
mod segments;

pub use activations::HalfActivations;
pub use product::{Half, HalfWeights, half_product};
