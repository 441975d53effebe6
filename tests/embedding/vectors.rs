//! Embeddings against independent references, and the frames that carry them.

use serde_json::{Value, json};
use test_support::{ACTIVATION, EMBEDDING, Frame, Session, cosine};

use crate::alone;
use crate::reference::{assert_close, exact, floats, norm, only_tensor, reference};

#[test]
fn minilm_matches_transformers() {
    let node = Session::open(EMBEDDING, "minilm", json!({}));
    for case in reference("minilm")["embeddings"].as_array().unwrap() {
        let text = case["text"].as_str().unwrap();
        let tensor = only_tensor(node.text(text));
        assert_eq!(tensor.shape, [384]);
        assert_close(&tensor.values, &floats(&case["embedding"]), 0.999, text);
        let metadata = json!({
            "model": test_support::model("minilm"),
            "pooling": "Mean",
            "normalized": true,
            "tokens": case["tokens"].as_array().unwrap().len(),
        });
        assert_eq!(tensor.metadata, metadata);
    }
}

#[test]
fn each_pooling_matches_the_last_block_of_transformers() {
    let blocks = &reference("minilm")["blocks"];
    for (pooling, spelling, expected) in [
        ("mean", "Mean", "mean"),
        ("last_token", "LastToken", "last_token"),
        ("first_token", "FirstToken", "first_token"),
        ("cls", "Cls", "first_token"),
    ] {
        let params = json!({"pooling": pooling, "normalize": false});
        let node = Session::open(EMBEDDING, "minilm", params);
        let tensor = only_tensor(node.json(json!({"prompt": blocks["text"]})));
        assert_close(
            &tensor.values,
            &floats(&blocks[expected]["5"]),
            0.999,
            pooling,
        );
        assert_eq!(tensor.metadata["pooling"], spelling);
        assert_eq!(tensor.metadata["normalized"], false);
    }
}

#[test]
fn a_decoder_gives_its_final_state_as_transformers_does() {
    let expected = &reference("gpt2")["final"];
    for (pooling, params) in [
        ("mean", json!({"batch_size": 4})),
        ("last_token", json!({"pooling": "last_token"})),
    ] {
        let params = test_support::merged(params, json!({"l2_normalize": false}));
        let node = Session::open(EMBEDDING, "gpt2", exact(params));
        let tensor = only_tensor(node.json(json!({"text": expected["text"]})));
        assert_close(&tensor.values, &floats(&expected[pooling]), 0.9999, pooling);
    }
}

#[test]
fn all_three_formats_carry_the_same_values() {
    let input = json!({"texts": ["one", "two"]});
    let reply = |format: &str| {
        let params = alone(103, json!({"tensor_format": format}));
        Session::open(EMBEDDING, "minilm", params).json(input.clone())
    };
    let tensor = only_tensor(reply("tensor"));
    assert_eq!(tensor.shape, [2, 384]);

    let json = reply("json").one("tensor").clone();
    assert_eq!(json["shape"], json!([2, 384]));
    assert_eq!(floats(&json["values"]), tensor.values);
    assert_eq!(json["metadata"], tensor.metadata);

    let [
        Frame::Numpy {
            data, shape, dtype, ..
        },
    ] = &reply("numpy").frames[..]
    else {
        panic!("no array");
    };
    let bytes: Vec<u8> = tensor
        .values
        .iter()
        .flat_map(|it| it.to_le_bytes())
        .collect();
    assert_eq!(
        (data, shape, dtype.as_str()),
        (&bytes, &tensor.shape, "float32")
    );
}

#[test]
fn a_typed_control_token_stays_text() {
    let node = Session::open(EMBEDDING, "minilm", json!({}));
    // [CLS], then "[", "sep" and "]", then [SEP].
    assert_eq!(only_tensor(node.text("[SEP]")).metadata["tokens"], 5);
}

#[test]
fn a_lora_adapter_changes_states_by_its_scale() {
    let state = |node_type: &str, lora: Value| {
        let mut params = json!({"lora": lora});
        if node_type == ACTIVATION {
            params["layers"] = json!([-1]);
        }
        only_tensor(Session::open(node_type, "tiny-llama", params).text("Hello there")).values
    };
    let adapter = |scale: f32| json!([{"path": test_support::model("tiny-lora"), "scale": scale}]);
    for node_type in [EMBEDDING, ACTIVATION] {
        let plain = state(node_type, json!([]));
        assert!((norm(&plain) - 1.0).abs() < 1e-5);
        assert_eq!(state(node_type, adapter(0.0)), plain);
        let likeness = |scale| cosine(&state(node_type, adapter(scale)), &plain);
        assert!(likeness(1.0) < likeness(0.1) && likeness(0.1) < 0.99999);
    }
}
