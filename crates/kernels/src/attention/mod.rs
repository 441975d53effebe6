//! Attention over a KV cache of f16 or q8_0, computed in f32.
//!
//! The queries of all heads that share a KV head are the rows of one task, so each key and value is
//! read once for all of them. A long cache is split among tasks, whose results a second operation
//! merges. Keys that the mask hides are skipped.

mod few_rows;
mod many_rows;
mod merge;
mod ops;
mod rows;
mod task;

pub use ops::attention;
pub use task::Attention;
