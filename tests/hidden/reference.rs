//! The values that `scripts/make_reference.py` computed with `transformers`.

use serde_json::{Value, json};
use test_support::{Reply, Tensor, cosine, merged};

pub fn reference(name: &str) -> Value {
    let root = env!("CARGO_MANIFEST_DIR");
    let text = std::fs::read_to_string(format!("{root}/tests/fixtures/reference/{name}.json"));
    serde_json::from_str(&text.unwrap()).unwrap()
}

pub fn floats(list: &Value) -> Vec<f32> {
    serde_json::from_value(list.clone()).unwrap()
}

pub fn norm(values: &[f32]) -> f32 {
    values.iter().map(|value| value * value).sum::<f32>().sqrt()
}

/// `params` with a cache that rounds nothing.
pub fn exact(params: Value) -> Value {
    let backend = json!({"cache_type_k": "f32", "cache_type_v": "f32"});
    merged(json!({"context_size": 512, "backend": backend}), params)
}

#[track_caller]
pub fn only_tensor(reply: Reply) -> Tensor {
    let mut tensors = reply.ok().tensors();
    assert_eq!(tensors.len(), 1);
    tensors.remove(0)
}

/// The same direction to `least_cosine`, and the same length to 1%.
#[track_caller]
pub fn assert_close(found: &[f32], expected: &[f32], least_cosine: f64, what: &str) {
    let (cosine, ratio) = (cosine(found, expected), norm(found) / norm(expected));
    println!("{what}: cosine {cosine:.8}, ratio of lengths {ratio:.5}");
    assert!(cosine >= least_cosine, "{what}: cosine {cosine}");
    assert!((ratio - 1.0).abs() < 0.01, "{what}: {ratio} times as long");
}
