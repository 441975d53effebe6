//! Bad params and bad input.

use serde_json::json;
use test_support::{EMBEDDING, Session, merged, model};

use crate::reference::only_tensor;

#[test]
fn bad_params_are_refused_with_what_is_allowed() {
    for (params, cause) in [
        (
            json!({"pooling": "max"}),
            "`pooling` is \"max\", but must be \"mean\"",
        ),
        (json!({"overflow": true}), "\"truncate\""),
        (json!({"dimensions": 0}), "`dimensions` is 0"),
        (json!({"dimensions": 385}), "from 1 to the model's 384"),
        (json!({"model_path": model("tiny-eagle3")}), "tiny-eagle3"),
    ] {
        let params = merged(json!({"model_path": model("minilm")}), params);
        let refusal = Session::refusal(EMBEDDING, params);
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn bad_input_gets_one_error_frame_and_the_next_is_served() {
    let node = Session::open(EMBEDDING, "minilm", json!({}));
    for (input, cause) in [
        (json!({"text": "a ".repeat(100_000)}), "200000 bytes"),
        (json!({"text": ""}), "the text is empty"),
        (json!({"text": 5}), "`text` is 5, but must be a string"),
        (json!({"texts": ["a", ""]}), "texts[1]: the text is empty"),
        (json!({"texts": ["a", 7]}), "`texts[1]` is 7"),
        (json!({"query": "a"}), "`query` and `documents`"),
        (
            json!({"kind": "tensor", "shape": [1], "values": [1]}),
            "cannot use a tensor",
        ),
        (json!({"command": "reset"}), "info, tokenize, detokenize"),
    ] {
        let reply = node.json(input);
        assert_eq!(reply.frames.len(), 1);
        assert!(reply.error().contains(cause), "{}", reply.error());
    }
    assert_eq!(
        only_tensor(node.json(json!({"text": "fine", "speaker": 3}))).shape,
        [384]
    );
}

#[test]
fn text_is_a_command_only_if_the_manifest_says_so() {
    let envelope = r#"{"command": "info"}"#;
    let plain = Session::open(EMBEDDING, "minilm", json!({}));
    assert_eq!(only_tensor(plain.text(envelope)).shape, [384]);
    let commanded = Session::open(EMBEDDING, "minilm", json!({"text_commands": true}));
    assert_eq!(commanded.text(envelope).one("info")["hidden_size"], 384);
}
