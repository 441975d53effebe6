//! The Rust API of release 0.1, as a program written for it sees it.

#![allow(deprecated)]

mod programs;
#[allow(irrefutable_let_patterns)]
mod signatures;
