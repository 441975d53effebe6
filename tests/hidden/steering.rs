//! What steering does to states and text.

use serde_json::{Value, json};
use test_support::{ACTIVATION, GENERATION, STEER, Session, merged, model};

use crate::reference::{assert_close, exact, norm, only_tensor, reference};
use crate::{TINY_WIDTH, assert_states, complete, report, sines, taps_at, tiny_steer};

fn vector(label: &str, step: f64, coefficient: f64) -> Value {
    json!({"label": label, "coefficient": coefficient, "values": sines(TINY_WIDTH, step)})
}

#[test]
fn gpt2_matches_a_forward_hook_in_both_modes() {
    let expected = &reference("gpt2")["steering"];
    for apply_to in ["response", "all"] {
        let params = json!({
            "layer": expected["layer"],
            "layer_norm_value": expected["strength"],
            "vectors": [{"label": "sines", "coefficient": 1, "values": sines(768, 1.0)}],
            "apply_to": apply_to,
            "max_tokens": 12,
            "activation_tap": {"layers": (5..12).collect::<Vec<_>>(), "every_n_tokens": 4},
        });
        let node = Session::greedy(STEER, "gpt2", exact(params));
        // The second turn finds the first in the cache.
        for _ in 0..2 {
            let reply = complete(&node, expected["text"].clone());
            assert_eq!(reply.spoken(), expected[apply_to]["reply"]);
            assert_states(&taps_at(&reply, 0), &expected[apply_to]["states"], 0.9999);
            assert_states(
                &taps_at(&reply, 4),
                &expected[apply_to]["reply_states"],
                0.9999,
            );
            assert_eq!(report(&reply)["mode"], apply_to);
        }
    }
}

#[test]
fn the_state_moves_by_the_clamped_sum_on_the_first_and_the_last_layer() {
    for layer in [0, -1] {
        let tap = json!({"activation_tap": {"layer": layer, "every_n_tokens": 0}});
        let plain = Session::greedy(GENERATION, "tiny-llama", exact(tap.clone()));
        let before = only_tensor(complete(&plain, "Hello")).values;

        let vectors = [vector("a", 1.0, 0.25), vector("b", 2.0, -9.0)];
        let params = json!({"layer": layer, "vectors": vectors, "max_coefficient": 1.5});
        let reply = complete(&tiny_steer("tiny-llama", merged(tap, params)), "Hello");
        let moved: Vec<_> = (reply.tensors()[0].values.iter().zip(before))
            .map(|(a, b)| a - b)
            .collect();
        let sum = sines(TINY_WIDTH, 1.0)
            .into_iter()
            .zip(sines(TINY_WIDTH, 2.0));
        let delta: Vec<_> = sum.map(|(a, b)| 8.0 * (0.25 * a - 1.5 * b)).collect();
        assert_close(&moved, &delta, 0.99999, "delta");

        let (report, block) = (report(&reply), (layer + 4) % 4);
        assert!((report["delta_norm"].as_f64().unwrap() - f64::from(norm(&delta))).abs() < 1e-3);
        let expected = json!({
            "layer": block, "layers": [block], "layer_norm": 8.0, "delta_norm": report["delta_norm"],
            "coefficients": {"a": 0.25, "b": -1.5}, "applied": true, "mode": "response",
        });
        assert_eq!(report, &expected);
    }
}

#[test]
fn coefficient_zero_is_exactly_the_plain_node() {
    let params = json!({
        "temperature": 0.9, "seed": 7, "activation_tap": {"layer": -1, "every_n_tokens": 5},
    });
    // Engines of their own, so that the two decode the very same batches.
    let plain = exact(merged(params.clone(), json!({"batch_size": 301})));
    let expected = Session::greedy(GENERATION, "tiny-llama", plain).turn("Hello");
    let steer = json!({"vectors": [vector("a", 1.0, 0.0)], "apply_to": "all", "batch_size": 302});
    let reply = tiny_steer("tiny-llama", merged(params, steer)).turn("Hello");
    assert_eq!(reply.spoken(), expected.spoken());
    for (tap, plain) in reply.tensors().iter().zip(expected.tensors()) {
        assert_close(&tap.values, &plain.values, 0.9999999, "tap");
    }
    assert_eq!(report(&reply)["applied"], false);
    assert_eq!(report(&reply)["delta_norm"], 0.0);
}

#[test]
fn auto_measures_the_typical_norm_of_the_layer() {
    for layer in [2, 9] {
        let params = json!({"layers": [layer], "pooling": "none", "normalize": false});
        let text = "My neighbour grows tomatoes and gives most of them away in August.";
        let states = only_tensor(Session::open(ACTIVATION, "gpt2", exact(params)).text(text));
        let norms: Vec<_> = states.values.chunks(768).skip(1).map(norm).collect();
        let typical = f64::from(norms.iter().sum::<f32>()) / norms.len() as f64;

        let vectors = json!([{"label": "a", "coefficient": 0.5, "values": sines(768, 1.0)}]);
        let params =
            json!({"layer": layer, "layer_norm": "auto", "vectors": vectors, "max_tokens": 1});
        let reply = complete(&Session::greedy(STEER, "gpt2", exact(params)), "Hi");
        let figure = |name: &str| report(&reply)[name].as_f64().unwrap();
        assert!(
            (figure("layer_norm") / typical - 1.0).abs() < 0.15,
            "{}",
            report(&reply)
        );
        assert!((figure("delta_norm") / figure("layer_norm") - 0.5).abs() < 1e-3);
    }
}

#[test]
fn it_takes_the_params_and_commands_of_a_generation_node() {
    let generation =
        json!({"max_tokens": 3, "emit_stats": true, "model_path": model("tiny-llama")});
    let params = json!({"generation": generation, "layer": 1, "n_ctx": 256});
    let node = Session {
        node: test_support::plugin().start(STEER, &params).unwrap(),
    };
    assert_eq!(node.turn("Hello").stat("completion_tokens"), 3);
    assert_eq!(node.history().len(), 2);
    assert_eq!(
        node.command("info", json!({})).one("info")["context_size"],
        256
    );
    assert_eq!(
        report(&node.command("regenerate", json!({})).ended())["applied"],
        false
    );
}

#[test]
fn a_turn_that_fails_reports_that_nothing_was_applied() {
    let node = tiny_steer("tiny-llama", json!({"vectors": [vector("a", 1.0, 1.0)]}));
    let reply = node
        .json(json!({"prompt": "x".repeat(600), "raw": true}))
        .ended();
    assert_eq!(reply.one("error")["code"], "context_overflow");
    assert!(
        reply
            .json()
            .all(|frame| frame["steering"]["applied"] != true)
    );
}

#[test]
fn set_steering_sets_the_affect_labels_that_exist_and_emits_nothing() {
    let vector = |label| json!({"label": label, "coefficient": 0.1, "values": vec![0.1; 128]});
    let vectors = ["valence", "dominance", "mood"].map(vector);
    let params = json!({"layer": 1, "vectors": vectors});
    let session = test_support::Session::greedy(test_support::STEER, "tiny-llama", params);
    let affect = json!({"target_vad": [0.5, 1.0, -4.0], "alpha": 0.5});
    assert!(session.command("set_steering", affect).frames.is_empty());
    let shapes = json!({"kind": "blendshapes", "coefficients": [0.3]});
    assert!(session.json(shapes).frames.is_empty());
    let short = session.command("set_steering", json!({"target_vad": [1]}));
    assert!(short.error().contains("target_vad") && short.frames.len() == 1);

    let reply = session.turn("Hi");
    let report = reply.json().find(|frame| frame["steering"].is_object());
    let expected = json!({"valence": 0.25, "dominance": -1.0, "mood": 0.1});
    assert_eq!(report.unwrap()["steering"]["coefficients"], expected);
}
