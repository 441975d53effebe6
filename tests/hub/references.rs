//! Which file a reference means, and who may have it.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use test_support::{llama_tool, model};

use crate::server::{Hub, OLD_REPO, sha256};
use crate::user::{self, User};
use crate::{MODEL_FILE, REFERENCE, assert_fails, bytes_of, hub_with_one_model, reply_of};

fn hub_with_two_models() -> Hub {
    Hub::serving([
        (MODEL_FILE, bytes_of("tiny-llama")),
        ("more files/model-Q8_0.gguf", bytes_of("tiny-swa")),
        ("mmproj-Q4_K_M.gguf", bytes_of("tiny-vision-mmproj")),
        ("README.md", b"A model.".into()),
    ])
}

fn path_param(reference: &str) -> Value {
    json!({"model_path": reference})
}

#[test]
fn every_form_loads_its_file_and_each_file_is_fetched_once() {
    let hub = hub_with_two_models();
    let (llama, swa) = (reply_of("tiny-llama"), reply_of("tiny-swa"));
    assert_ne!(llama, swa);
    let cases = [
        ("hf:owner/model-GGUF", &llama),
        ("hf:owner/model-GGUF:q8_0", &swa),
        ("hf:owner/model-GGUF@v1:Q4_K_M", &llama),
        ("hf:owner/model-GGUF/more files/model-Q8_0.gguf", &swa),
        ("owner/model-GGUF:Q4_K_M", &llama),
    ];
    let run = User::of(&hub).run(&cases.map(|(reference, _)| path_param(reference)));
    assert_eq!(run.replies, cases.map(|(_, reply)| reply.clone()));
    let both = bytes_of("tiny-llama").len() + bytes_of("tiny-swa").len();
    assert_eq!(hub.state().bytes_sent, both);
    let progress = "downloading owner/model-GGUF/model-Q4_K_M.gguf: 0% of";
    assert!(run.log.contains(progress), "{}", run.log);
}

#[test]
fn what_does_not_exist_is_named_with_what_does() {
    let hub = hub_with_two_models();
    let cases = [
        (
            "hf:owner/model-GGUF:Q5_K_M",
            "no quantization Q5_K_M; it has Q4_K_M, Q8_0",
        ),
        (
            "hf:owner/model-GGUF/a.gguf",
            "no file a.gguf; it has model-Q4_K_M.gguf",
        ),
        ("hf:owner/model-GGUF@v9", "no such branch, tag or commit"),
        ("hf:owner/other", "does not exist or is private"),
        (
            "hf:owner/model-GGUF/../../a.gguf",
            "not a valid hub reference",
        ),
        ("owner/model.gguf", "owner/model.gguf does not exist"),
    ];
    let run = User::of(&hub).run(&cases.map(|(reference, _)| path_param(reference)));
    for (result, (_, cause)) in run.replies.iter().zip(cases) {
        assert_fails(result, cause);
    }
    assert_eq!(hub.state().bytes_sent, 0);
}

#[cfg(unix)]
#[test]
fn a_file_that_exists_wins_over_a_reference_and_home_is_expanded() {
    let hub = hub_with_one_model();
    let user = User::of(&hub);
    fs::create_dir(user.home().join("owner")).unwrap();
    fs::copy(
        model("tiny-swa"),
        user.home().join("owner/model-GGUF:Q4_K_M"),
    )
    .unwrap();
    let run = user.run(&["owner/model-GGUF:Q4_K_M", "~/owner/model-GGUF:Q4_K_M"].map(path_param));
    assert_eq!(run.replies, vec![reply_of("tiny-swa"); 2]);
    assert!(hub.take_requests().is_empty());
}

#[test]
fn an_adapter_comes_from_the_hub_too() {
    let hub = Hub::serving([("adapter-F16.gguf", bytes_of("tiny-lora"))]);
    let params = |path: &str| json!({"model_path": model("tiny-llama"), "lora": [{"path": path}]});
    let adapted = user::reply_of(&params(&model("tiny-lora"))).unwrap();
    let run = User::of(&hub).run(&[params("hf:owner/model-GGUF")]);
    assert_eq!(run.replies, [Ok(adapted)]);
    assert_ne!(run.replies, [reply_of("tiny-llama")]);
}

#[test]
fn a_split_model_is_fetched_whole_or_refused() {
    let folder = tempfile::tempdir().unwrap();
    let split = Command::new(llama_tool("llama-gguf-split"))
        .args(["--split-max-tensors", "15", &model("tiny-llama")])
        .arg(folder.path().join("model"))
        .output();
    assert!(split.unwrap().status.success());
    let shards = [1, 2, 3].map(|number| {
        let name = format!("model-0000{number}-of-00003.gguf");
        (
            format!("Q4_K_M/{name}"),
            fs::read(folder.path().join(name)).unwrap(),
        )
    });

    let hub = Hub::serving(shards[..2].to_vec());
    let user = User::of(&hub);
    assert_fails(&user.start(REFERENCE), "lacks the shard Q4_K_M/model-00003");
    assert_eq!(hub.state().bytes_sent, 0);

    hub.state().files.extend(shards.clone());
    let pinned = |order: [usize; 3]| {
        let pins = order.map(|index| sha256(&shards[index].1)).join(",");
        json!({"model_path": REFERENCE, "model_sha256": pins})
    };
    let run = user.run(&[pinned([0, 1, 2]), pinned([0, 1, 1])]);
    assert_eq!(run.replies[0], reply_of("tiny-llama"));
    assert_fails(&run.replies[1], "00003-of-00003.gguf has the SHA-256");
}

#[test]
fn a_wrong_checksum_is_refused_before_the_download_and_a_right_one_needs_no_hub() {
    let hub = hub_with_one_model();
    let user = User::of(&hub);
    let pinned = |name| [json!({"model_path": REFERENCE, "model_sha256": sha256(&bytes_of(name))})];
    assert_fails(&user.run(&pinned("tiny-swa")).replies[0], "model_sha256");
    assert_eq!(hub.state().bytes_sent, 0);

    assert_eq!(
        user.run(&pinned("tiny-llama")).replies,
        [reply_of("tiny-llama")]
    );
    hub.take_requests();
    assert_eq!(
        user.run(&pinned("tiny-llama")).replies,
        [reply_of("tiny-llama")]
    );
    assert!(hub.take_requests().is_empty());
}

#[test]
fn the_token_opens_a_gated_repository_and_never_reaches_the_storage() {
    let hub = hub_with_one_model();
    hub.state().token = Some("made-up-token".into());
    let mut user = User::of(&hub);
    assert_fails(&user.start(REFERENCE), "is gated");

    let token_file = user.home().join(".cache/huggingface/token");
    fs::create_dir_all(token_file.parent().unwrap()).unwrap();
    fs::write(token_file, "made-up-token\r\n").unwrap();
    // The old name redirects within the hub, where the token must come along.
    let run = user.run(&[path_param(&format!("hf:{OLD_REPO}"))]);
    assert_eq!(run.replies, [reply_of("tiny-llama")]);
    assert!(!run.log.contains("made-up-token"));
    let requests = hub.take_requests();
    let to_storage: Vec<_> = requests.iter().filter(|one| one.to_storage).collect();
    assert_eq!(to_storage.len(), 1);
    assert!(!format!("{to_storage:?}").contains("made-up-token"));

    user.set("HF_TOKEN", "expired-token");
    let refused = user.start(REFERENCE);
    assert_fails(&refused, "check that the token");
    assert!(!refused.unwrap_err().contains("expired-token"));
    user.set("HF_TOKEN", "made-up-token");
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
}

#[test]
fn a_head_is_taken_from_beside_its_model() {
    let hub = Hub::serving([
        ("model-Q8_0.gguf", bytes_of("tiny-llama")),
        ("eagle3-model-Q8_0.gguf", bytes_of("tiny-eagle3")),
    ]);
    let reference = "hf:owner/model-GGUF:Q8_0";
    let speculative = json!({"kind": "eagle3", "draft_model_path": reference});
    let run = User::of(&hub).run(&[json!({"model_path": reference, "speculative": speculative})]);
    assert_eq!(run.replies, [reply_of("tiny-llama")]);
}
