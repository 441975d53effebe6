//! The taps of a generation node.

use serde_json::{Value, json};
use test_support::{ACTIVATION, Frame, GENERATION, SENTINEL, Session, merged, model};

use crate::reference::{assert_close, exact, floats, only_tensor, reference};
use crate::{TINY_MODELS, assert_states, complete, taps_at};

fn tapped(model: &str, tap: Value, params: Value) -> Session {
    Session::greedy(
        GENERATION,
        model,
        exact(merged(json!({"activation_tap": tap}), params)),
    )
}

#[test]
fn every_layer_of_gpt2_matches_transformers_also_from_the_cache() {
    let gpt2 = reference("gpt2");
    let tap = json!({"layers": (0..12).collect::<Vec<_>>(), "every_n_tokens": 4});
    let node = tapped("gpt2", tap, json!({"max_tokens": 12}));
    for is_cached in [false, true] {
        let reply = complete(&node, gpt2["greedy"]["text"].clone());
        assert!(!is_cached || reply.stat("cached_tokens") == 10);
        assert_eq!(reply.spoken(), gpt2["greedy"]["reply"]);
        assert_states(&taps_at(&reply, 0), &gpt2["last_token"]["states"], 0.9999);
        assert_states(&taps_at(&reply, 4), &gpt2["greedy"]["reply_states"], 0.9999);
    }
}

#[test]
fn a_prompt_of_many_batches_matches_transformers() {
    let long = &reference("gpt2")["long"];
    let tap = json!({"layers": [0, 5, -1], "every_n_tokens": 0});
    let node = tapped("gpt2", tap, json!({"batch_size": 64, "max_tokens": 2}));
    let taps = complete(&node, long["text"].clone()).tensors();
    assert_eq!(taps.len(), 3);
    assert_states(&taps, &long["states"], 0.9999);
}

#[test]
fn each_tap_follows_the_text_whose_state_it_is() {
    for model in TINY_MODELS {
        let node = tapped(
            model,
            json!({"layer": -1, "every_n_tokens": 3}),
            json!({"max_tokens": 9}),
        );
        let reader = json!({"layers": [-1], "normalize": false});
        let reader = Session::open(ACTIVATION, model, exact(reader));
        let reply = complete(&node, "abc");
        let (mut text, mut taps) = (String::from("abc"), reply.tensors().into_iter().enumerate());
        for frame in &reply.frames {
            match frame {
                Frame::Text(chunk) if chunk != SENTINEL => text += chunk,
                Frame::Tensor { .. } => {
                    let (count, tap) = taps.next().unwrap();
                    let metadata = &tap.metadata;
                    assert_eq!(metadata["kind"], "activation_tap");
                    assert_eq!(metadata["layer"], 3);
                    assert_eq!(metadata["token_index"], count * 3);
                    assert_eq!(
                        metadata["phase"],
                        if count == 0 { "input" } else { "response" }
                    );
                    assert!(metadata["turn_offset_ms"].is_u64());
                    assert_close(
                        &tap.values,
                        &only_tensor(reader.text(&text)).values,
                        0.99999,
                        model,
                    );
                }
                _ => {}
            }
        }
        assert_eq!(reply.tensors().len(), 4);
    }
}

#[test]
fn taps_follow_tensor_format() {
    let reply = |format: &str| {
        let tap = json!({"layer": 0, "every_n_tokens": 0});
        complete(
            &tapped("tiny-llama", tap, json!({"tensor_format": format})),
            "abc",
        )
    };
    let expected = only_tensor(reply("tensor")).values;
    assert_close(
        &floats(&reply("json").one("tensor")["values"]),
        &expected,
        0.99999,
        "json",
    );
    assert!(matches!(&reply("numpy").frames[0], Frame::Numpy { shape, .. } if shape == &[128]));
}

#[test]
fn a_layer_that_the_model_lacks_is_refused_with_the_range() {
    let params = json!({"model_path": model("tiny-llama"), "activation_tap": {}});
    let refusal = Session::refusal(GENERATION, params);
    assert!(
        refusal.contains("layer 15 is out of range: the model has layers 0 to 3"),
        "{refusal}"
    );
}
