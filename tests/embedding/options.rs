//! `dimensions`, `prefix` and `overflow`.

use serde_json::{Value, json};
use test_support::{EMBEDDING, Session, Tensor};

use crate::alone;
use crate::reference::{assert_close, norm, only_tensor};

/// Each word is one token.
const WORDS: [&str; 13] = [
    "the", "red", "fox", "ran", "over", "a", "cold", "river", "and", "then", "slept", "all", "day",
];

fn embed(params: Value, text: &str) -> Tensor {
    only_tensor(Session::open(EMBEDDING, "minilm", params).text(text))
}

#[test]
fn dimensions_keeps_the_first_values_and_then_normalizes() {
    let whole = embed(json!({}), "a red fox").values;
    let expected: Vec<_> = whole[..64]
        .iter()
        .map(|it| it / norm(&whole[..64]))
        .collect();
    let cut = embed(json!({"dimensions": 64}), "a red fox");
    assert_eq!(cut.shape, [64]);
    assert_close(&cut.values, &expected, 0.999999, "dimensions");
}

#[test]
fn prefix_goes_before_the_text() {
    let prefixed = embed(alone(101, json!({"prefix": "query: "})), "a red fox");
    assert_eq!(prefixed, embed(alone(101, json!({})), "query: a red fox"));
}

#[test]
fn overflow_is_an_error_by_default() {
    let node = Session::open(EMBEDDING, "minilm", json!({"context_size": 8}));
    assert_eq!(
        only_tensor(node.text(&WORDS[..6].join(" "))).metadata["tokens"],
        8
    );
    let reply = node.json(json!({"texts": ["fox", WORDS[..7].join(" ")]}));
    assert_eq!(reply.one("error")["code"], "context_overflow");
    for part in ["texts[1]", "9 tokens", "room for 8", "`overflow`"] {
        assert!(reply.error().contains(part), "{}", reply.error());
    }
}

#[test]
fn truncate_keeps_the_start_and_the_closing_token() {
    let cut = embed(
        json!({"context_size": 8, "overflow": "truncate"}),
        &WORDS.join(" "),
    );
    let expected = embed(json!({}), &WORDS[..6].join(" "));
    assert_close(&cut.values, &expected.values, 0.99999, "truncate");
    assert_eq!(cut.metadata["tokens"], 8);
}

#[test]
fn chunk_weighs_the_parts_by_their_tokens_and_gives_each_the_prefix() {
    let params =
        json!({"context_size": 8, "overflow": "chunk", "prefix": "query ", "normalize": false});
    let chunked = embed(params, &WORDS.join(" "));
    assert_eq!(chunked.metadata["tokens"], 8 + 8 + 6);
    let mut expected = vec![0.0; 384];
    for words in WORDS.chunks(5) {
        let part = embed(
            json!({"normalize": false}),
            &format!("query {}", words.join(" ")),
        );
        for (sum, value) in expected.iter_mut().zip(part.values) {
            *sum += value * (words.len() + 3) as f32 / 22.0;
        }
    }
    assert_close(&chunked.values, &expected, 0.99999, "chunk");
}

#[test]
fn a_context_beyond_the_table_of_positions_is_cut_to_it() {
    let params = json!({"context_size": 4096, "batch_size": 1, "overflow": "truncate"});
    assert_eq!(embed(params, &"fox ".repeat(600)).metadata["tokens"], 512);
}

#[test]
fn openais_input_is_a_text_or_a_list() {
    let node = Session::open(EMBEDDING, "minilm", alone(102, json!({})));
    for (key, value) in [
        ("text", json!("a cat")),
        ("texts", json!(["a cat", "a dog"])),
    ] {
        let ours = only_tensor(node.json(json!({key: value})));
        let theirs = only_tensor(node.json(json!({"model": "any", "input": value})));
        assert_eq!((theirs.shape, theirs.values), (ours.shape, ours.values));
    }
    let reply = node.json(json!({"input": ["a", ""]}));
    assert_eq!(reply.error(), "input[1]: the text is empty");
}
