//! Nothing leaks between steerings, through a shared batch or through the cache.

use std::sync::Barrier;

use serde_json::{Value, json};
use test_support::{GENERATION, Reply, Session, merged};

use crate::reference::{assert_close, exact};
use crate::{TINY_MODELS, TINY_WIDTH, complete, sines, tiny_steer};

const PROMPT: &str = "The same long opening for every conversation, so that caches can be shared.";

fn params(batch_size: usize) -> Value {
    json!({
        "batch_size": batch_size,
        "max_tokens": 48,
        "activation_tap": {"layers": [1, -1], "every_n_tokens": 8},
    })
}

fn steered(step: f64, layer: i32, apply_to: &str) -> Value {
    let vector = json!({"label": "v", "coefficient": 1, "values": sines(TINY_WIDTH, step)});
    json!({"vectors": [vector], "layer": layer, "apply_to": apply_to})
}

/// A plain conversation, and three that are steered in different ways.
fn conversation(model: &str, index: usize, params: Value) -> Session {
    match index {
        0 => Session::greedy(GENERATION, model, exact(params)),
        1 => tiny_steer(model, merged(params, steered(1.0, 0, "all"))),
        2 => tiny_steer(model, merged(params, steered(1.0, 0, "response"))),
        _ => tiny_steer(model, merged(params, steered(2.0, -1, "response"))),
    }
}

/// Each `batch_size` has an engine of its own, which has seen nothing else.
fn alone(model: &str, index: usize) -> Reply {
    complete(&conversation(model, index, params(200 + index)), PROMPT)
}

#[track_caller]
fn assert_same(found: &Reply, expected: &Reply, what: &str) {
    assert_eq!(found.spoken(), expected.spoken(), "{what}");
    assert_eq!(found.tensors().len(), expected.tensors().len());
    for (found, expected) in found.tensors().iter().zip(expected.tensors()) {
        assert_close(&found.values, &expected.values, 0.9999, what);
    }
}

#[test]
fn conversations_in_one_batch_say_what_they_say_alone() {
    for model in TINY_MODELS {
        let expected: Vec<_> = (0..4).map(|index| alone(model, index)).collect();
        for (index, reply) in expected.iter().enumerate() {
            assert!(
                expected[..index]
                    .iter()
                    .all(|it| it.spoken() != reply.spoken()),
                "{model}"
            );
        }
        let nodes: Vec<_> = (0..4)
            .map(|index| conversation(model, index, params(32)))
            .collect();
        let start = Barrier::new(nodes.len());
        std::thread::scope(|scope| {
            for (node, expected) in nodes.iter().zip(&expected) {
                let start = &start;
                scope.spawn(move || {
                    start.wait();
                    // The second turn finds everybody's prompt in the cache.
                    for _ in 0..2 {
                        assert_same(&complete(node, PROMPT), expected, model);
                    }
                });
            }
        });
    }
}

#[test]
fn a_changed_coefficient_leaves_nothing_in_the_cache() {
    for model in TINY_MODELS {
        for index in [1, 2] {
            let node = conversation(model, index, params(210 + index));
            let (plain, steered) = (alone(model, 0), alone(model, index));
            for (coefficient, expected) in [(1, &steered), (0, &plain), (1, &steered)] {
                let update = node.json(json!({"coefficients": {"v": coefficient}}));
                assert_eq!(
                    update.json().next().unwrap()["status"],
                    "coefficients_updated"
                );
                assert_same(&complete(&node, PROMPT), expected, model);
            }
        }
    }
}

#[test]
fn a_later_turn_does_not_depend_on_what_the_cache_held() {
    for index in [1, 2] {
        let node = conversation("tiny-llama", index, params(220));
        node.turn("First question");
        let mut messages = node.history();
        messages.push(json!({"role": "user", "content": "Second question"}));
        let reply = node.turn("Second question");
        assert!(reply.stat("cached_tokens") > 0);

        let fresh = conversation("tiny-llama", index, params(220 + index));
        assert_same(
            &reply,
            &fresh.json(json!({"messages": messages})).ok(),
            "second turn",
        );
    }
}
