//! What takes the place of ggml's own on the CPU: the threads, and the kernels.

#![allow(unsafe_code)]

pub mod kernels;
pub mod threads;
