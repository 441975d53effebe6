//! Thin owners of llama.cpp's objects. Every call that can throw or assert is guarded.

mod guard;

pub(crate) use guard::guarded;
pub use guard::{Guardable, NativeError};
pub use llama_cpp_sys_4 as sys;

pub type Token = sys::llama_token;
