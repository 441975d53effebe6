//! Scores of a cross-encoder.

use serde_json::{Value, json};
use test_support::{EMBEDDING, Session};

use crate::reference::{floats, reference};

fn scores(node: &Session, query: &Value, documents: Value) -> Vec<f32> {
    let reply = node.json(json!({"query": query, "documents": documents}));
    floats(&reply.ok().one("rerank")["scores"])
}

#[test]
fn scores_match_transformers_together_and_alone() {
    let node = Session::open(EMBEDDING, "ms-marco", json!({}));
    for case in reference("ms-marco")["cases"].as_array().unwrap() {
        let (query, documents) = (&case["query"], &case["documents"]);
        let (together, logits) = (
            scores(&node, query, documents.clone()),
            floats(&case["logits"]),
        );
        assert_eq!(together.len(), logits.len());
        for (index, (score, logit)) in together.into_iter().zip(logits).enumerate() {
            println!("score {score}, reference {logit}");
            assert!((score - logit).abs() < 0.05, "{score} is not {logit}");
            assert!((scores(&node, query, json!([documents[index]]))[0] - score).abs() < 0.005);
        }
    }
}

#[test]
fn a_long_document_is_cut_or_scored_by_its_best_part() {
    // With the query and three special tokens, six words fill the context.
    let query = json!("what makes bread rise");
    let parts = [
        "the river is cold in winter",
        "yeast makes bread dough rise quickly",
    ];
    let open = |overflow| {
        Session::open(
            EMBEDDING,
            "ms-marco",
            json!({"context_size": 13, "overflow": overflow}),
        )
    };
    let each = scores(&open("error"), &query, json!(parts));
    assert!(each[1] > each[0] + 5.0);
    let whole = json!([parts.join(" ")]);
    assert!((scores(&open("truncate"), &query, whole.clone())[0] - each[0]).abs() < 0.005);
    assert!((scores(&open("chunk"), &query, whole.clone())[0] - each[1]).abs() < 0.005);

    let too_long = open("error").json(json!({"query": query, "documents": whole}));
    assert!(
        too_long
            .error()
            .starts_with("documents[0]: the input has 19 tokens")
    );
    let no_room = open("chunk").json(json!({"query": "why ".repeat(10), "documents": ["so"]}));
    assert_eq!(no_room.one("error")["code"], "context_overflow");
}

#[test]
fn each_kind_of_model_refuses_the_work_of_the_other() {
    let reranker = Session::open(EMBEDDING, "ms-marco", json!({}));
    assert!(
        reranker
            .text("hello")
            .error()
            .contains("`query` and `documents`")
    );
    assert_eq!(scores(&reranker, &json!("hello"), json!([])), [0.0; 0]);

    let embedder = Session::open(EMBEDDING, "minilm", json!({}));
    let reply = embedder.json(json!({"query": "a", "documents": ["b"]}));
    assert!(reply.error().contains("not a reranking model"));
    let params = json!({"model_path": test_support::model("minilm"), "pooling": "rank"});
    assert!(Session::refusal(EMBEDDING, params).contains("it has no classifier"));
}

#[test]
fn results_are_best_first_and_cut_at_top_n() {
    let node = Session::open(EMBEDDING, "ms-marco", json!({}));
    let query = json!("what makes bread rise");
    let texts = [
        "the river is cold",
        "yeast makes bread rise",
        "",
        "bread is baked",
    ];
    let expected = scores(&node, &query, json!(texts));
    let documents = json!([texts[0], {"text": texts[1], "id": 7}, {"text": ""}, texts[3]]);
    for (top_n, count) in [
        (json!(2), 2),
        (json!(null), 4),
        (json!(9), 4),
        (json!(0), 0),
    ] {
        let request =
            json!({"model": "any", "query": query, "documents": documents, "top_n": top_n});
        let reply = node.json(request).ok();
        let reply = reply.one("rerank");
        let found = floats(&reply["scores"]);
        assert!(
            found.len() == 4
                && found
                    .iter()
                    .zip(&expected)
                    .all(|(a, b)| (a - b).abs() < 0.01),
            "{found:?}"
        );
        let results = reply["results"].as_array().unwrap();
        assert_eq!(results.len(), count);
        for (result, index) in results.iter().zip([1, 3]) {
            assert_eq!(
                *result,
                json!({"index": index, "relevance_score": reply["scores"][index]})
            );
        }
    }
    for (key, value, cause) in [
        ("top_n", json!(-1), "`top_n` is -1"),
        ("documents", json!(["a", {"body": "b"}]), "`documents[1]"),
    ] {
        let mut request = json!({"query": query, "documents": ["a"]});
        request[key] = value;
        let reply = node.json(request);
        assert!(reply.error().contains(cause), "{}", reply.error());
    }
}
