use serde_json::json;
use test_support::{GENERATION, Session, llama_completion, model};

const TOKENS: usize = 32;

/// What llama.cpp's own program says, greedily.
fn completion(model_name: &str, prompt: &str) -> String {
    let fixed =
        format!("-n {TOKENS} -c 512 --temp 0 -fa off -no-cnv --no-display-prompt --no-escape");
    let model = model(model_name);
    let text = llama_completion(
        ["-m", &model, "-p", prompt]
            .into_iter()
            .chain(fixed.split(' ')),
    );
    text.replace(" [end of text]", "").trim_end().to_owned()
}

#[test]
fn a_raw_completion_equals_llama_completion() {
    let prompt = "The three most useful tools in a kitchen are";
    // With quantized weights, other kernels round differently and may settle a near tie otherwise.
    for (name, kernels) in [
        ("gpt2", "auto"),
        ("smollm2-q4_1", "ggml"),
        ("gemma3", "ggml"),
    ] {
        let backend = json!({"kernels": kernels});
        let params =
            json!({"max_tokens": TOKENS, "speculative": {"kind": "off"}, "backend": backend});
        let reply =
            Session::greedy(GENERATION, name, params).json(json!({"prompt": prompt, "raw": true}));
        assert_eq!(
            reply.ok().ended().spoken().trim_end(),
            completion(name, prompt),
            "{name}"
        );
    }
}

#[test]
fn a_chat_turn_equals_llama_completion_on_its_prompt() {
    let session = Session::greedy(
        GENERATION,
        "gpt2",
        json!({"max_tokens": TOKENS, "system_prompt": "Be brief."}),
    );
    let words = "Why is the sky blue?";
    let rendered = session.command("render", json!({"text": words}));
    let expected = completion("gpt2", rendered.one("render")["prompt"].as_str().unwrap());
    let spoken = session.turn(words).spoken();
    // The template's stop strings end our reply sooner.
    assert!(
        spoken.len() > 20 && expected.trim().starts_with(spoken.trim()),
        "{spoken:?} {expected:?}"
    );
}

#[test]
fn a_prompt_longer_than_a_batch_gives_the_same_text() {
    let prompt = "One fish swims by, and then a second one follows it. ".repeat(8);
    let texts = [7, 512].map(|batch| {
        let session = Session::greedy(GENERATION, "distilgpt2", json!({"batch_size": batch}));
        session
            .json(json!({"prompt": prompt, "raw": true}))
            .ok()
            .spoken()
    });
    assert!(!texts[0].is_empty());
    assert_eq!(texts[0], texts[1]);
}

#[test]
fn the_next_turn_decodes_only_what_is_new() {
    let session = Session::greedy(GENERATION, "smollm2-q4_0", json!({}));
    let first = session.turn("Name a large animal that lives in the sea.");
    let second = session.turn("And a small one?");
    assert!(second.stat("cached_tokens") >= first.stat("prompt_tokens"));
    assert!(second.stat("prompt_tokens") - second.stat("cached_tokens") < 24);
}

#[test]
fn info_names_a_simd_variant() {
    let session = Session::greedy(GENERATION, "tiny-llama", json!({}));
    let reply = session.command("info", json!({}));
    let variant = reply.one("info")["cpu_variant"].as_str().unwrap();
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        assert!(
            !["x64", "sse42", "sandybridge", "generic"].contains(&variant),
            "{variant}"
        );
    }
    assert!(!variant.is_empty());
}
