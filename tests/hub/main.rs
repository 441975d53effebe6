//! Hub references in `model_path`, against a hub on loopback.

mod cache;
mod downloads;
mod proxies;
mod references;
mod server;
mod user;

use serde_json::json;
use server::Hub;
use test_support::model;

const MODEL_FILE: &str = "model-Q4_K_M.gguf";
const REFERENCE: &str = "hf:owner/model-GGUF:Q4_K_M";

fn bytes_of(name: &str) -> Vec<u8> {
    std::fs::read(model(name)).unwrap()
}

/// What the test model of this name says when it is loaded from its own path.
fn reply_of(name: &str) -> Result<String, String> {
    Ok(user::reply_of(&json!({"model_path": model(name)})).unwrap())
}

fn hub_with_one_model() -> Hub {
    Hub::serving([(MODEL_FILE, bytes_of("tiny-llama"))])
}

#[track_caller]
fn assert_fails(result: &Result<String, String>, cause: &str) {
    let failed = result.as_ref().is_err_and(|error| error.contains(cause));
    assert!(failed, "expected an error with {cause:?}, got {result:?}");
}
