//! `tests/host/test_generation.py` holds the values against a reference.

use serde_json::{Value, json};
use test_support::{GENERATION, Reply, Session, dictated, merged};

fn entries(reply: &Reply) -> Vec<&Value> {
    let frames = reply.all("logprobs").into_iter();
    frames
        .flat_map(|frame| frame["content"].as_array().unwrap())
        .collect()
}

#[test]
fn each_token_has_an_entry_with_its_bytes_and_the_likeliest_tokens() {
    let session = Session::tiny(json!({}));
    assert!(entries(&session.says("é!")).is_empty());
    let reply = session.json(merged(
        dictated("Go", "é!"),
        json!({"logprobs": true, "top_logprobs": 3}),
    ));
    let reply = reply.ok().ended();
    let bytes: Vec<_> = entries(&reply)
        .iter()
        .map(|it| it["bytes"][0].clone())
        .collect();
    assert_eq!(json!(bytes), json!("é!".as_bytes()));
    for entry in entries(&reply) {
        let top = entry["top_logprobs"]
            .as_array()
            .unwrap()
            .iter()
            .chain([entry]);
        let values: Vec<_> = top.map(|it| it["logprob"].as_f64().unwrap()).collect();
        // The grammar chose these tokens, and the values are the model's own.
        assert!(
            values.len() == 4 && values[..3].is_sorted_by(|a, b| a >= b) && values[3] < -1.0,
            "{entry}"
        );
    }
}

#[test]
fn drafting_changes_no_value() {
    let prompt = "One fish swims by, and then a second one follows it. ".repeat(4);
    let [plain, drafted] = [json!({"kind": "off"}), json!({"kind": "ngram"})].map(|speculative| {
        let backend =
            json!({"cache_type_k": "f32", "cache_type_v": "f32", "flash_attention": false});
        let params = json!({"speculative": speculative, "logprobs": true, "backend": backend});
        Session::greedy(GENERATION, "distilgpt2", params)
            .json(json!({"prompt": prompt.trim(), "raw": true}))
            .ok()
    });
    assert!(drafted.stat("draft_accepted") > 4);
    assert_eq!([entries(&plain).len(), entries(&drafted).len()], [24, 24]);
    for (plain, drafted) in entries(&plain).into_iter().zip(entries(&drafted)) {
        assert_eq!(plain["token"], drafted["token"]);
        assert!(
            (plain["logprob"].as_f64().unwrap() - drafted["logprob"].as_f64().unwrap()).abs()
                < 2e-3
        );
    }
}

#[test]
fn a_reply_that_was_drafted_for_a_partial_has_all_its_entries() {
    let session = Session::tiny(json!({"logprobs": true, "ignore_eos": true}));
    session.command("partial", json!({"text": "Hello"}));
    session.finish_work_ahead();
    let reply = session.turn("Hello");
    assert!(reply.stat("ahead_tokens") > 0);
    assert_eq!(entries(&reply).len(), 24);
}
