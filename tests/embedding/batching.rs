//! Texts that share a decode, in one call or across conversations.

use std::time::Duration;

use serde_json::json;
use test_support::{EMBEDDING, Frame, Session};

use crate::reference::{assert_close, exact, only_tensor};
use crate::varied_texts;

#[test]
fn a_list_equals_its_texts_one_by_one() {
    let texts = varied_texts(24);
    for model in [
        "minilm",
        "tiny-eurobert",
        "tiny-projected",
        "tiny-llama",
        "tiny-swa",
        "tiny-hybrid",
        "tiny-mamba",
    ] {
        let single = Session::open(EMBEDDING, model, exact(json!({})));
        let expected: Vec<_> = texts
            .iter()
            .map(|text| only_tensor(single.text(text)))
            .collect();
        // The small batch is shorter than some texts.
        for batch_size in [512, 24] {
            let node = Session::open(EMBEDDING, model, exact(json!({"batch_size": batch_size})));
            let list = only_tensor(node.json(json!({"texts": texts})));
            assert_eq!(list.shape, [texts.len(), expected[0].shape[0]]);
            for (row, expected) in list.values.chunks(list.shape[1]).zip(&expected) {
                assert_close(row, &expected.values, 0.99999, model);
            }
        }
    }
}

#[test]
fn more_texts_than_one_decode_has_sequences() {
    let node = Session::open(EMBEDDING, "tiny-llama", exact(json!({})));
    let texts = ["a", "b", "c"].repeat(50);
    let list = only_tensor(node.json(json!({"texts": texts})));
    for (row, text) in list.values.chunks(list.shape[1]).zip(texts).step_by(7) {
        assert_close(row, &only_tensor(node.text(text)).values, 0.99999, text);
    }
}

#[test]
fn conversations_at_once_each_get_their_own_vectors() {
    let texts = varied_texts(12);
    for model in ["minilm", "tiny-llama"] {
        std::thread::scope(|scope| {
            for (texts, pooling) in texts.chunks(4).zip(["mean", "last_token", "first_token"]) {
                scope.spawn(move || {
                    let params = json!({"pooling": pooling, "batch_size": 64});
                    let node = Session::open(EMBEDDING, model, exact(params));
                    let list = only_tensor(node.json(json!({"texts": texts})));
                    for (row, text) in list.values.chunks(list.shape[1]).zip(texts) {
                        assert_close(row, &only_tensor(node.text(text)).values, 0.99999, pooling);
                    }
                });
            }
        });
    }
}

/// Takes many minutes, unless it is cancelled.
fn endless_list() -> Frame {
    Frame::Json(json!({"texts": vec!["word ".repeat(300); 4000]}))
}

#[test]
fn a_long_list_holds_up_nobody_and_stops_when_its_call_is_dropped() {
    let params = json!({"context_size": 400});
    let busy = Session::open(EMBEDDING, "minilm", params.clone());
    let other = Session::open(EMBEDDING, "minilm", params);
    let expected = only_tensor(other.text("hello")).values;

    let mut call = busy.node.call(&endless_list());
    for _ in 0..5 {
        assert!(call.next_within(Duration::from_millis(300)).is_err());
        assert_close(
            &only_tensor(other.text("hello")).values,
            &expected,
            0.99999,
            "beside",
        );
    }
    drop(call);
    assert!(busy.command("barge_in", json!({})).frames.is_empty());
    assert_close(
        &only_tensor(busy.text("hello")).values,
        &expected,
        0.99999,
        "after",
    );
}

#[test]
fn an_empty_list_gives_no_rows() {
    let node = Session::open(EMBEDDING, "minilm", json!({}));
    assert_eq!(only_tensor(node.json(json!({"texts": []}))).shape, [0, 384]);
}
