//! The cache: when the hub is asked, what works without it, and sharing with the hub's own client.

use std::fs;

use serde_json::json;
use test_support::cache_dir;

use crate::server::REPO;
use crate::user::User;
use crate::{MODEL_FILE, REFERENCE, assert_fails, bytes_of, hub_with_one_model, reply_of};

/// Asks `huggingface_hub` for the model, and gives the content of the file that it names.
fn fetch_with_python(user: &User) -> Vec<u8> {
    let script = format!(
        "from huggingface_hub import hf_hub_download as get; print(get({REPO:?}, {MODEL_FILE:?}))"
    );
    let output = (user.command(cache_dir().join("venv/bin/python")))
        .env("HF_HUB_DISABLE_TELEMETRY", "1")
        .args(["-c", &script])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    fs::read(String::from_utf8(output.stdout).unwrap().trim()).unwrap()
}

#[test]
fn the_python_client_finds_what_the_plugin_downloaded() {
    let hub = hub_with_one_model();
    let mut user = User::of(&hub);
    user.set("HF_HOME", "~/elsewhere");
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    assert!(user.home().join("elsewhere/hub/.locks").is_dir());
    user.set("HF_HUB_OFFLINE", "1");
    assert!(fetch_with_python(&user) == bytes_of("tiny-llama"));
}

#[test]
fn the_plugin_finds_what_the_python_client_downloaded() {
    let hub = hub_with_one_model();
    let mut user = User::of(&hub);
    user.set("HF_HUB_CACHE", "models");
    let size = fetch_with_python(&user).len();
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    user.set("HF_HUB_OFFLINE", "1");
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    assert_eq!(hub.state().bytes_sent, size);
}

#[test]
fn later_conversations_make_no_request() {
    let hub = hub_with_one_model();
    let [one, three] = [1, 3].map(|count| {
        let run = User::of(&hub).run(&vec![json!({"model_path": REFERENCE}); count]);
        assert_eq!(run.replies, vec![reply_of("tiny-llama"); count]);
        hub.take_requests().len()
    });
    assert_eq!(one, three);
}

#[test]
fn offline_mode_uses_the_cache_alone() {
    let hub = hub_with_one_model();
    let mut user = User::of(&hub);
    user.start(REFERENCE).unwrap();
    hub.take_requests();

    user.set("HF_HUB_OFFLINE", "1");
    let references = [REFERENCE, "hf:owner/model-GGUF:Q8_0", "hf:owner/other"];
    let run = user.run(&references.map(|reference| json!({"model_path": reference})));
    assert_eq!(run.replies[0], reply_of("tiny-llama"));
    assert_fails(&run.replies[1], "has no quantization Q8_0; it has Q4_K_M");
    assert_fails(&run.replies[2], "HF_HUB_OFFLINE is set");
    assert!(hub.take_requests().is_empty());
}

#[test]
fn a_hub_that_is_down_matters_only_without_a_cached_copy() {
    let hub = hub_with_one_model();
    let user = User::of(&hub);
    user.start(REFERENCE).unwrap();
    hub.state().down = true;
    let run = user.run(&[json!({"model_path": REFERENCE})]);
    assert_eq!(run.replies, [reply_of("tiny-llama")]);
    assert!(run.log.contains("using the cached copy"), "{}", run.log);
    let unreachable = format!("cannot reach {}", hub.url);
    assert_fails(&User::of(&hub).start(REFERENCE), &unreachable);
}

#[test]
fn a_new_process_gets_an_updated_file_unless_a_commit_is_named() {
    let hub = hub_with_one_model();
    let user = User::of(&hub);
    user.start(REFERENCE).unwrap();
    let first_commit = format!("hf:{REPO}@{}:Q4_K_M", hub.state().commit());

    (hub.state().files).insert(MODEL_FILE.into(), bytes_of("tiny-swa"));
    assert_eq!(user.start(REFERENCE), reply_of("tiny-swa"));
    hub.take_requests();
    assert_eq!(user.start(&first_commit), reply_of("tiny-llama"));
    assert!(hub.take_requests().is_empty());
}
