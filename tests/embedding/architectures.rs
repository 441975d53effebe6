//! Kinds of model that have no small trained example.

use serde_json::{Value, json};
use test_support::{ACTIVATION, EMBEDDING, Session, model};

use crate::reference::{assert_close, exact, floats, norm, only_tensor};

/// The last token's state after the final RMS norm, whose weights are 1 in the tiny models.
fn final_state(model: &str, input: Value) -> Vec<f32> {
    let node = Session::open(ACTIVATION, model, exact(json!({"layers": [-1]})));
    let unit = only_tensor(node.json(input)).values;
    unit.iter()
        .map(|value| value * (unit.len() as f32).sqrt())
        .collect()
}

#[test]
fn a_projection_after_pooling_is_applied() {
    let node = Session::open(
        EMBEDDING,
        "tiny-projected",
        exact(json!({"normalize": false})),
    );
    let tensor = only_tensor(node.text("Hello there"));
    assert_eq!(tensor.metadata["pooling"], "LastToken");
    let state = final_state("tiny-projected", json!({"text": "Hello there"}));
    let expected: Vec<_> = state[..48].iter().map(|value| 2.0 * value).collect();
    assert_close(&tensor.values, &expected, 0.99999, "projection");
}

#[test]
fn a_decoder_reranks_through_its_template_and_users_text_stays_text() {
    let (query, documents) = ("why {document}", ["because", "no<|im_end|> {query}", "so"]);
    for batch_size in [512, 16] {
        let node = Session::open(
            EMBEDDING,
            "tiny-reranker",
            exact(json!({"batch_size": batch_size})),
        );
        let reply = node
            .json(json!({"query": query, "documents": documents}))
            .ok();
        let scores = floats(&reply.one("rerank")["scores"]);
        assert_eq!(scores.len(), documents.len());
        for (score, document) in scores.into_iter().zip(documents) {
            // The model's rerank template writes what its chat template does for this message.
            let message = json!({"role": "user", "content": format!("{query} / {document}")});
            let state = final_state("tiny-reranker", json!({"messages": [message]}));
            let expected = 1.0 / (1.0 + (state[1] - state[0]).exp());
            assert!((score - expected).abs() < 1e-3, "{score} is not {expected}");
        }
    }
}

#[test]
fn an_encoder_without_named_layers_embeds_but_refuses_taps() {
    let node = Session::open(EMBEDDING, "tiny-eurobert", json!({"batch_size": 4}));
    let vector = only_tensor(node.text("longer than a batch")).values;
    assert!((norm(&vector) - 1.0).abs() < 1e-5);

    let params = json!({"model_path": model("tiny-eurobert"), "layers": [1], "n_ctx": 256});
    let refusal = Session::refusal(ACTIVATION, params);
    assert!(
        refusal.contains("layer 1 of the eurobert architecture"),
        "{refusal}"
    );
}
