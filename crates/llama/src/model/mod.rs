//! A loaded model, its tokenizer and its contexts, as the engines use them.

mod blocks;
mod context;
mod context_params;
mod pieces;
mod spec;
mod state_layout;
mod vocab;
mod weights;

pub use blocks::{Blocks, Selection};
pub use context::Context;
pub use context_params::context_params;
pub use spec::ModelSpec;
pub use vocab::Vocab;
pub use weights::Model;

pub use crate::ffi::ContextShape;
