//! The released Rust API, as programs written for it see it.

#![allow(deprecated, irrefutable_let_patterns, clippy::type_complexity)]

#[macro_use]
mod shapes;

mod crates;
mod programs;
mod signatures;
