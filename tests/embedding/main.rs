//! The embedding node, through the built library.

mod architectures;
mod batching;
mod errors;
mod options;
#[path = "../hidden/reference.rs"]
mod reference;
mod reranking;
mod vectors;

/// Texts of many lengths, all different.
fn varied_texts(count: usize) -> Vec<String> {
    let text = |index: usize| format!("Note {index}: {}done", "and so ".repeat(index * 7 % 11));
    (0..count).map(text).collect()
}
