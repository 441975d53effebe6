//! Requests that the `openai` package, Pipecat and LiveKit built, against llama-server's prompts for
//! them. `scripts/record-clients.sh` records both, and leaves the prompts in the cache's `peer/`.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use test_support::{Session, templates};

fn hash(prompt: &str) -> String {
    Sha256::digest(prompt)[..6]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// `docs/reference.md` says why.
fn is_known_to_differ(template: &str, name: &str, request: &Value) -> bool {
    let has_tools = request["tools"].is_array();
    match (template, name.split_once(": ").unwrap().1) {
        ("smollm2", "no call") => false,
        ("smollm2", _) => has_tools,
        (_, "no call") => true,
        ("gemma4" | "glm4moe", "text parts" | "two results") => true,
        // The server refuses parallel calls for this template.
        (template, name) => (template, name) == ("llama3_1", "two results"),
    }
}

#[test]
fn prompts_equal_llama_servers_but_for_the_differences_in_the_manual() {
    let recorded: Value =
        serde_json::from_str(include_str!("../fixtures/reference/clients.json")).unwrap();
    let mut surprises = Vec::new();
    for (template, hashes) in recorded["prompts"].as_object().unwrap() {
        let params = json!({"chat_template": templates::source(template), "enable_thinking": true});
        let session = Session::tiny(params);
        for (name, request) in recorded["requests"].as_object().unwrap() {
            let rendered = session.render(request.clone());
            let prompt = rendered["prompt"].as_str().unwrap();
            if (hashes[name] != hash(prompt)) != is_known_to_differ(template, name, request) {
                surprises.push(json!([template, name, prompt]).to_string());
            }
        }
    }
    assert!(surprises.is_empty(), "{}", surprises.join("\n"));
}
