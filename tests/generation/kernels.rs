//! `backend.kernels`. The tests of `crates/llama` compare the logits.

use serde_json::{Value, json};
use test_support::{EMBEDDING, GENERATION, Session, cosine};

fn open(backend: Value) -> Session {
    let params = json!({"backend": backend, "max_tokens": 1, "activation_tap": {"layer": 15}});
    Session::greedy(GENERATION, "smollm2-q4_0", params)
}

fn kernels_of(session: &Session) -> Value {
    session.command("info", json!({})).one("info")["kernels"].clone()
}

fn hidden_state(session: &Session) -> Vec<f32> {
    session
        .turn("Why is the sea salty?")
        .tensors()
        .remove(0)
        .values
}

#[test]
fn each_node_computes_with_the_kernels_that_it_names() {
    let (ours, stock) = (open(json!({})), open(json!({"kernels": "ggml"})));
    assert!(["avx2", "avx512"].contains(&kernels_of(&ours).as_str().unwrap()));
    assert_eq!(kernels_of(&stock), "ggml");
    let (ours, stock) = (hidden_state(&ours), hidden_state(&stock));
    assert!(ours != stock && cosine(&ours, &stock) > 0.995);
}

/// llama.cpp pads an encoder's keys to a multiple of 256, which the longer text has already.
#[test]
fn an_encoder_agrees_with_ggml_with_padding_and_without() {
    let open = |kernels| {
        Session::open(
            EMBEDDING,
            "minilm",
            json!({"backend": {"kernels": kernels}}),
        )
    };
    let sessions = ["auto", "ggml"].map(open);
    for words in [4, 254] {
        let input = json!({"texts": ["salt sea ".repeat(words / 2)]});
        let [ours, stock] =
            (sessions.each_ref()).map(|it| it.json(input.clone()).ok().tensors().remove(0).values);
        assert!(ours != stock && cosine(&ours, &stock) > 0.99999, "{words}");
    }
}

#[test]
fn weights_are_packed_alike_however_the_file_is_read() {
    let mapped = hidden_state(&open(json!({})));
    for backend in [json!({"use_mmap": false}), json!({"use_mlock": true})] {
        assert_eq!(hidden_state(&open(backend)), mapped);
    }
}

#[test]
fn other_kernels_are_refused() {
    let params = json!({"model_path": "none.gguf", "backend": {"kernels": "fast"}});
    let refusal = Session::refusal(GENERATION, params);
    assert!(
        refusal.contains("backend.kernels") && refusal.contains("ggml"),
        "{refusal}"
    );
}
