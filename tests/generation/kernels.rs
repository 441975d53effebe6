//! `backend.kernels`. The tests of `crates/llama` compare the logits.

use serde_json::{Value, json};
use test_support::{EMBEDDING, GENERATION, Session, cosine};

/// Rounding depends on how a prompt is cut into batches. So each test names a `context_size` that
/// no other has, which keeps their work and their cached prompts out of its engines.
fn open(context_size: usize, backend: Value) -> Session {
    let params = json!({
        "context_size": context_size,
        "backend": backend,
        "max_tokens": 1,
        "activation_tap": {"layer": 15},
    });
    Session::greedy(GENERATION, "smollm2-q4_0", params)
}

fn kernels_of(session: &Session) -> Value {
    session.command("info", json!({})).one("info")["kernels"].clone()
}

fn fastest_of_this_cpu() -> &'static str {
    let cpu = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    let sets = [
        ("avx512_vnni", "avx512-vnni"),
        ("avx512bw", "avx512"),
        ("avx_vnni", "avx2-vnni"),
    ];
    let best = sets.into_iter().find(|(flag, _)| cpu.contains(flag));
    best.map_or("avx2", |(_, name)| name)
}

/// The prompt is raw, or a part of it would race with the prefill of the system prompt.
fn hidden_state(session: &Session) -> Vec<f32> {
    let prompt =
        "The sea is salty because rivers have washed minerals into it for a very long time.";
    let reply = session.json(json!({"prompt": prompt, "raw": true})).ok();
    assert_eq!(reply.stat("cached_tokens"), 0);
    reply.tensors().remove(0).values
}

#[test]
fn each_node_computes_with_the_kernels_that_it_names() {
    let (ours, stock) = (open(256, json!({})), open(256, json!({"kernels": "ggml"})));
    let named = std::env::var("LLAMA_CPP_KERNELS_ISA");
    let wanted = named.as_deref().unwrap_or(fastest_of_this_cpu());
    assert_eq!(kernels_of(&ours), wanted);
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
    let mapped = hidden_state(&open(512, json!({})));
    for backend in [json!({"use_mmap": false}), json!({"use_mlock": true})] {
        assert_eq!(hidden_state(&open(512, backend)), mapped);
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
