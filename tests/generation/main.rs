//! The generation node's core: output against llama.cpp's own, sampling, params and the ABI.

mod abi;
mod params;
mod reference;
mod sampling;
