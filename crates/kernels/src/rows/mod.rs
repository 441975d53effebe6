//! The small operations between matrix products, on rows of f32.

mod convolution;
mod copy;
mod map;
mod norm;
pub(crate) mod pieces;
mod rotate;

pub use convolution::convolution;
pub use copy::copy;
pub use map::{Function, gelu, map};
pub use norm::{Norm, layer_norm, rms_norm};
pub use rotate::{Pairing, rotate};
