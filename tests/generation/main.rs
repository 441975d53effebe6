//! The generation node's core: output against llama.cpp's own, sampling, params and the ABI.

mod abi;
mod kernels;
mod params;
mod reference;
mod sampling;
