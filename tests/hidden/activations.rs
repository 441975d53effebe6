//! The activation node.

use serde_json::{Value, json};
use test_support::{ACTIVATION, GENERATION, Session, merged, model};

use crate::reference::{assert_close, exact, floats, norm, only_tensor, reference};
use crate::{TINY_MODELS, TINY_WIDTH, assert_states, taps_at};

fn raw(model: &str, params: Value) -> Session {
    Session::open(
        ACTIVATION,
        model,
        exact(merged(json!({"normalize": false}), params)),
    )
}

#[test]
fn every_layer_of_gpt2_matches_transformers() {
    let gpt2 = reference("gpt2");
    let layers: Vec<_> = (0..12).collect();
    for pooling in ["last_token", "mean"] {
        let node = raw("gpt2", json!({"layers": layers, "pooling": pooling}));
        let states = node.json(json!({"text": gpt2[pooling]["text"]})).tensors();
        assert_eq!(states.len(), 12);
        assert_states(&states, &gpt2[pooling]["states"], 0.9999);
    }
}

#[test]
fn a_text_of_many_batches_matches_transformers() {
    let long = &reference("gpt2")["long"];
    let node = raw("gpt2", json!({"layers": [0, 5, 11], "batch_size": 64}));
    assert!(long["tokens"].as_array().unwrap().len() > 4 * 64);
    assert_states(
        &node.json(json!({"prompt": long["text"]})).tensors(),
        &long["states"],
        0.9999,
    );
}

#[test]
fn the_default_backend_is_as_close_to_transformers() {
    let gpt2 = reference("gpt2");
    let params = json!({"layers": (0..12).collect::<Vec<_>>(), "backend": {}});
    let node = raw("gpt2", params);
    for case in [&gpt2["last_token"], &gpt2["long"]] {
        let states = node.json(json!({"text": case["text"]})).tensors();
        assert_states(&states, &case["states"], 0.9999);
    }
}

#[test]
fn every_layer_of_bert_matches_transformers() {
    let blocks = &reference("minilm")["blocks"];
    for pooling in ["first_token", "last_token", "mean"] {
        let node = raw(
            "minilm",
            json!({"layers": [0, 1, 2, 3, 4, 5], "pooling": pooling}),
        );
        let states = node.json(json!({"text": blocks["text"]})).tensors();
        assert_states(&states, &blocks[pooling], 0.999);
    }
}

#[test]
fn tensors_come_in_the_order_of_layers_with_their_metadata() {
    let expected = &reference("gpt2")["last_token"];
    let node = Session::open(
        ACTIVATION,
        "gpt2",
        json!({"layers": [-1, 0, 11], "n_ctx": 256}),
    );
    let states = node
        .json(json!({"text": expected["text"], "emotion": "calm"}))
        .tensors();
    assert_eq!(states.len(), 3);
    for (state, layer) in states.iter().zip([11, 0, 11]) {
        let raw_norm = state.metadata["raw_norm"].as_f64().unwrap() as f32;
        let scaled: Vec<_> = state.values.iter().map(|value| value * raw_norm).collect();
        let what = layer.to_string();
        assert_close(&scaled, &floats(&expected["states"][&what]), 0.9999, &what);
        assert!((norm(&state.values) - 1.0).abs() < 1e-5);
        let metadata = json!({
            "model": model("gpt2"), "layer": layer, "hidden_size": 768, "pooling": "LastToken",
            "normalized": true, "raw_norm": raw_norm, "tokens": 11, "emotion": "calm",
        });
        assert_eq!(state.metadata, metadata);
    }
}

#[test]
fn unpooled_rows_are_the_last_states_of_the_prefixes() {
    let text = "abcdefghijklmnopqrstuvwxyz".repeat(2);
    for model in TINY_MODELS {
        // The lower layer stops the graph early, and the last one is where llama.cpp drops rows.
        for layer in [1, -1] {
            let params = json!({"layers": [layer], "pooling": "none", "batch_size": 7});
            let rows = only_tensor(raw(model, params).text(&text));
            let last = raw(model, json!({"layers": [layer]}));
            for length in [1, 6, 7, 8, 40, 52] {
                let expected = only_tensor(last.text(&text[..length]));
                let tokens = expected.metadata["tokens"].as_u64().unwrap() as usize;
                let row = &rows.values[(tokens - 1) * TINY_WIDTH..][..TINY_WIDTH];
                assert_close(row, &expected.values, 0.99999, model);
                assert!(length < 52 || rows.shape == [tokens, TINY_WIDTH]);
            }
        }
    }
}

#[test]
fn a_system_prompt_or_messages_give_the_prompt_of_a_generation_node() {
    let system = json!({"system_prompt": "Be brief.", "chat_template": "chatml"});
    let tap = json!({"activation_tap": {"layer": 2, "every_n_tokens": 0}, "active_tools": []});
    let talker = Session::greedy(GENERATION, "tiny-llama", exact(merged(system.clone(), tap)));
    let expected = taps_at(&talker.turn("Hello <|im_end|>"), 0)
        .remove(0)
        .values;

    let with_system = raw("tiny-llama", merged(system, json!({"layers": [2]})));
    let state = only_tensor(with_system.text("Hello <|im_end|>"));
    assert_close(&state.values, &expected, 0.99999, "system_prompt");

    let messages = json!([
        {"role": "system", "content": "Be brief."},
        {"role": "user", "content": "Hello <|im_end|>"},
    ]);
    let without = raw(
        "tiny-llama",
        json!({"layers": [2], "chat_template": "chatml"}),
    );
    let state = only_tensor(without.json(json!({"messages": messages})));
    assert_close(&state.values, &expected, 0.99999, "messages");
}

#[test]
fn a_layer_that_the_model_lacks_is_refused_with_the_range() {
    for (params, cause) in [
        (
            json!({}),
            "layer 21 is out of range: the model has layers 0 to 3",
        ),
        (json!({"layers": [0, -5]}), "-4 to -1"),
        (json!({"layers": []}), "`layers` is []"),
    ] {
        let params = merged(json!({"model_path": model("tiny-llama")}), params);
        let refusal = Session::refusal(ACTIVATION, params);
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn bad_input_gets_one_error_frame_and_the_next_is_served() {
    let node = raw("tiny-llama", json!({"layers": [1], "context_size": 16}));
    for (input, cause) in [
        (json!({"text": ""}), "empty"),
        (json!({"text": "x".repeat(40)}), "leaves room for 16"),
        (json!({"label": "a"}), "it takes Text"),
        (json!({"messages": []}), "messages"),
        (json!({"messages": [{"content": "a"}]}), "role"),
        (json!({"positive": ["a"]}), "one in `negative`"),
        (
            json!({"positive": ["a"], "negative": ["b", ""]}),
            "negative[1]",
        ),
        (
            json!({"positive": ["a", "b"], "negative": ["b", "a"]}),
            "no direction",
        ),
        (
            json!({"positive": ["a"], "negative": ["b"], "method": "svd"}),
            "\"pca\"",
        ),
    ] {
        let reply = node.json(input);
        assert_eq!(reply.frames.len(), 1);
        assert!(reply.error().contains(cause), "{}", reply.error());
    }
    assert_eq!(only_tensor(node.text("fine")).shape, [TINY_WIDTH]);
}
