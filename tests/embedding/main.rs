//! The embedding node, through the built library.

mod architectures;
mod batching;
mod errors;
mod options;
#[path = "../hidden/reference.rs"]
mod reference;
mod reranking;
mod vectors;

use serde_json::{Value, json};

/// Texts of many lengths, all different.
fn varied_texts(count: usize) -> Vec<String> {
    let text = |index: usize| format!("Note {index}: {}done", "and so ".repeat(index * 7 % 11));
    (0..count).map(text).collect()
}

/// Params for a MiniLM engine that is the calling test's alone. Beside another test's texts, a text
/// is rounded differently. Each test names another `context_size`, below the model's 512.
fn alone(context_size: usize, params: Value) -> Value {
    test_support::merged(json!({"context_size": context_size}), params)
}
