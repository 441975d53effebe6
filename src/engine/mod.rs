//! The only code that calls llama.cpp.

pub mod grammar;
pub mod native;
