use serde_json::{Value, json};
use test_support::{GENERATION, Session, merged, model};

fn refusal(params: Value) -> String {
    Session::refusal(
        GENERATION,
        merged(json!({"model_path": model("tiny-llama")}), params),
    )
}

#[test]
fn a_refusal_names_the_key_the_value_and_what_is_allowed() {
    for (params, words) in [
        (
            json!({"temperature": "hot"}),
            ["temperature", "hot", "number"],
        ),
        (json!({"top_p": 1.5}), ["top_p", "1.5", "0 to 1"]),
        (json!({"max_tokens": -3}), ["max_tokens", "-3", "0 or more"]),
        (json!({"n_ctx": 0}), ["context_size", "0", "from 8"]),
        (
            json!({"chunking": "word"}),
            ["chunking", "word", "sentence"],
        ),
        (
            json!({"backend": {"gpu_offload": "most"}}),
            ["backend.gpu_offload", "most", "auto"],
        ),
        (json!({"stop": ["a", 3]}), ["stop[1]", "3", "string"]),
        (
            json!({"speculative": {"kind": "psychic"}}),
            ["speculative.kind", "psychic", "ngram"],
        ),
        (
            json!({"activation_tap": {"layer": 99}}),
            ["activation_tap", "99", "layers 0 to"],
        ),
    ] {
        let message = refusal(params);
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
}

#[test]
fn missing_params_ask_for_the_model() {
    assert!(Session::refusal(GENERATION, Value::Null).contains("model_path"));
    let misspelt = Session::refusal(GENERATION, json!({"modelpath": "x"}));
    assert!(misspelt.contains("did you mean `model_path`"), "{misspelt}");
    let misplaced = Session::refusal(GENERATION, json!({"parallel": 2}));
    assert!(
        misplaced.contains("did you mean `backend.parallel`"),
        "{misplaced}"
    );
}

#[test]
fn nulls_aliases_and_the_hosts_own_keys_are_accepted() {
    let params = json!({
        "n_ctx": 300.0, "n_batch": 64, "system_prompt": null, "__python_env__": "x",
        "backend": {"threads": null, "threads_batch": 0, "gpu_offload": {"layers": 4}, "numa": false},
    });
    let session = Session::greedy(GENERATION, "tiny-llama", params);
    assert_eq!(
        session.command("info", json!({})).one("info")["context_size"],
        300
    );
    let reply = session.json(json!({"text": "Hello", "participant.id": "p", "max_completion_tokens": 3, "ignore_eos": true}));
    assert_eq!(reply.ok().stat("completion_tokens"), 3);
}
