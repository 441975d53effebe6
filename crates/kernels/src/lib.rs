//! CPU kernels for the short batches of a conversation: a few new words, a draft to verify, a
//! handful of callers. They know nothing of ggml but its data formats.
//!
//! A function checks the shapes of its [`Tensor`]s, and gives an [`Op`] or else `None`, in which
//! case the caller falls back to ggml. Any threads may then run the chunks of that operation.
//!
//! ```
//! use kernels::{Activations, Element, Isa, Packing, Quant, Scratch, Tensor};
//!
//! let Some(&isa) = Isa::available().first() else { return };
//! // One row of Q8_0: the scale 1 as f16, and 32 weights of 2.
//! let weights = [&[0x00, 0x3C][..], &[2; 32]].concat();
//! let q8_0 = Quant::from_ggml(8).unwrap();
//! let packing = Packing::of(isa, q8_0, 1, 32).unwrap();
//! let mut packed = vec![0; packing.bytes()];
//! packing.pack(&weights, &mut packed);
//!
//! let (mut token, mut result, mut scratch) = ([127f32; 32], [0f32], Scratch::default());
//! let input = Tensor::contiguous(token.as_mut_ptr().cast(), Element::F32, [32, 1, 1, 1]);
//! let output = Tensor::contiguous(result.as_mut_ptr().cast(), Element::F32, [1; 4]);
//! let (bytes, mut ops) = Activations::of(isa, input, None, q8_0, &mut scratch).unwrap();
//! ops.extend(kernels::product(packing, packed.as_ptr(), bytes, output));
//! for op in ops {
//!     // SAFETY: all the memory is alive, and nothing else uses it.
//!     (0..op.chunks()).for_each(|chunk| unsafe { op.run(chunk) });
//! }
//! assert_eq!(result, [32.0 * 2.0 * 127.0]);
//! ```

// Other processors have no instruction set here, so nothing calls the kernels.
#![cfg_attr(not(target_arch = "x86_64"), allow(unused))]

mod attention;
mod compat;
mod delta_net;
mod half;
mod matmul;
mod op;
mod rows;
mod scratch;
mod simd;
mod tensor;

pub use attention::{Attention, attention};
#[doc(hidden)]
pub use compat::Format;
pub use delta_net::{DeltaNet, delta_net};
pub use half::{Half, HalfActivations, HalfWeights, half_product};
pub use matmul::{Activations, Choices, Packing, Quant, product};
pub use op::Op;
pub use rows::{
    Function, Norm, Pairing, convolution, copy, gelu, layer_norm, map, rms_norm, rotate,
};
pub use scratch::Scratch;
pub use simd::Isa;
pub use tensor::{Element, Tensor};
