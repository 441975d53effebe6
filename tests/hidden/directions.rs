//! Directions from example texts, and their way into the steering node.

use serde_json::{Value, json};
use test_support::{ACTIVATION, Session, merged};

use crate::reference::{exact, reference};
use crate::{assert_states, complete, report, tiny_steer};

fn examples() -> Value {
    json!({"label": "yes", "positive": ["aaa yes", "bbb yes"], "negative": ["aaa no", "bbb no"]})
}

#[test]
fn both_methods_match_pytorch() {
    let expected = &reference("gpt2")["direction"];
    let params = json!({"layers": [0, 5, 11], "normalize": false});
    let node = Session::open(ACTIVATION, "gpt2", exact(params));
    for method in ["mean_diff", "pca"] {
        let reply = node.json(json!({
            "label": "glad",
            "positive": expected["positive"],
            "negative": expected["negative"],
            "method": method,
        }));
        let directions = reply.ok().tensors();
        assert_states(&directions, &expected[method], 0.9999);
        assert!(directions.iter().all(|it| it.metadata["label"] == "glad"));
    }
}

#[test]
fn the_activation_node_and_the_manifest_give_the_same_steering() {
    let mut texts = Vec::new();
    for (format, options) in [
        ("tensor", json!({})),
        ("json", json!({"method": "pca", "pooling": "mean"})),
    ] {
        let vector = merged(
            merged(examples(), options.clone()),
            json!({"coefficient": 1}),
        );
        let expected = complete(
            &tiny_steer("tiny-llama", json!({"vectors": [vector]})),
            "Hi",
        );

        let params = json!({"layers": [1], "tensor_format": format, "pooling": options["pooling"]});
        let source = Session::open(ACTIVATION, "tiny-llama", exact(params));
        let mut direction = source.json(merged(examples(), options.clone())).frames;
        let piped = tiny_steer("tiny-llama", json!({}));
        let direct = tiny_steer("tiny-llama", json!({}));
        for (node, reply) in [
            (&piped, piped.send(direction.remove(0))),
            (&direct, direct.json(merged(examples(), options))),
        ] {
            let status = reply.json().next().unwrap();
            assert_eq!(
                status,
                &json!({"status": "vector_registered", "label": "yes"})
            );
            texts.push(complete(node, "Hi").spoken());
            node.json(json!({"coefficients": {"yes": 1}})).ok();
            assert_eq!(complete(node, "Hi").spoken(), expected.spoken());
        }
        assert!(!texts.contains(&expected.spoken()));
    }
}

#[test]
fn each_tensor_of_several_layers_steers_its_own_layer() {
    let source = Session::open(ACTIVATION, "tiny-llama", exact(json!({"layers": [0, 2]})));
    let node = tiny_steer(
        "tiny-llama",
        json!({"vectors": [{"label": "yes", "coefficient": 1}]}),
    );
    for direction in source.json(examples()).frames {
        node.send(direction).ok();
    }
    let on_layer = |layer: usize| {
        let entry = json!({"label": layer.to_string(), "layer": layer, "coefficient": 1});
        merged(examples(), entry)
    };
    let expected = tiny_steer("tiny-llama", json!({"vectors": [on_layer(0), on_layer(2)]}));
    let reply = complete(&node, "Hi");
    assert_eq!(reply.spoken(), complete(&expected, "Hi").spoken());
    assert_eq!(report(&reply)["layers"], json!([0, 2]));
}
