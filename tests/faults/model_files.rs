//! Files that are not the model they should be, and models that do not fit.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use test_support::{ACTIVATION, EMBEDDING, GENERATION, STEER, Session, literal, llama_tool, model};

use crate::gguf::Gguf;
use crate::{FIRST, Witness, assert_names, exact, tiny};
use test_support::child::greedy_reference;

fn refusal(params: Value) -> String {
    Session::refusal(GENERATION, params)
}

#[test]
fn every_node_says_what_a_bad_file_is() {
    let witness = Witness::new(json!({}));
    let whole = Gguf::of("tiny-llama").0;
    let pointer = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n";
    for (bytes, cause) in [
        (&b""[..], "is empty"),
        (&whole[..200], "inside its header"),
        (&whole[..whole.len() - 100], "is cut short"),
        (b"<!DOCTYPE html><title>Sign in</title>", "is an HTML page"),
        (pointer, "is a Git LFS pointer"),
        (&Gguf::of("tiny-vision-mmproj").0, "belongs in mmproj_path"),
        (&Gguf::of("tiny-lora").0, "belongs in lora"),
    ] {
        let file = Gguf(bytes.to_vec()).save();
        for node in [GENERATION, EMBEDDING, ACTIVATION, STEER] {
            let message = Session::refusal(node, json!({"model_path": file.path()}));
            assert_names(&message, cause);
            assert_names(&message, file.path().to_str().unwrap());
        }
    }
    witness.lost_nothing();
}

#[test]
fn a_path_that_is_no_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let absent = folder.path().join("absent.gguf");
    assert_names(
        &refusal(json!({"model_path": absent})),
        "absent.gguf does not exist",
    );
    assert_names(
        &refusal(json!({"model_path": folder.path()})),
        "is a folder",
    );
}

#[test]
fn a_mended_file_loads_without_a_restart() {
    let whole = Gguf::of("tiny-llama").0;
    let file = Gguf(whole[..whole.len() / 2].to_vec()).save();
    let params = json!({"model_path": file.path()});
    assert_names(&refusal(params.clone()), "is cut short");
    fs::write(&file, whole).unwrap();
    assert_eq!(
        tiny(params).turn(FIRST).spoken(),
        tiny(json!({})).turn(FIRST).spoken()
    );
}

#[test]
fn a_split_model_runs_whole_and_its_missing_shard_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let split = Command::new(llama_tool("llama-gguf-split"))
        .args(["--split-max-tensors", "15", &model("tiny-llama")])
        .arg(folder.path().join("m"))
        .output();
    assert!(split.unwrap().status.success());
    let shard = |number| folder.path().join(format!("m-0000{number}-of-00003.gguf"));
    let named = |number| json!({"model_path": shard(number)});

    assert_eq!(
        tiny(named(1)).turn(FIRST).spoken(),
        tiny(json!({})).turn(FIRST).spoken()
    );
    assert_names(&refusal(named(2)), "name the first");
    fs::remove_file(shard(3)).unwrap();
    assert_names(&refusal(named(1)), "shard 3 is missing");
}

#[test]
fn a_model_of_the_wrong_kind_is_refused() {
    let with_tiny = |key: &str, value| json!({"model_path": model("tiny-llama"), key: value});
    let other_base =
        json!({"model_path": model("tiny-swa"), "lora": [{"path": model("tiny-lora")}]});
    for (params, cause) in [
        (
            json!({"model_path": model("minilm")}),
            "cannot generate text",
        ),
        (json!({"model_path": model("tiny-eagle3")}), "eagle3"),
        (
            with_tiny("mmproj_path", json!(model("tiny-swa"))),
            "not a multimodal projector",
        ),
        (
            with_tiny("lora", json!([{"path": model("tiny-swa")}])),
            "not a LoRA adapter",
        ),
        (other_base, "arch mismatch"),
    ] {
        assert_names(&refusal(params), cause);
    }
}

#[test]
fn metadata_that_llama_cpp_rejects_is_an_error() {
    let witness = Witness::new(json!({}));
    let llama = || Gguf::of("tiny-llama");
    for (file, cause) in [
        (
            llama().with_text("general.architecture", "next-year"),
            "next-year",
        ),
        (
            llama().with_text("tokenizer.ggml.pre", "next-year"),
            "unknown pre-tokenizer",
        ),
        (llama().with_integer("llama.block_count", 5), "blk.4"),
        (
            llama().with_integer("llama.block_count", 100_000),
            "GGML_ASSERT",
        ),
        (
            llama().with_integer("llama.embedding_length", 64),
            "invalid n_rot",
        ),
        (
            Gguf::of("tiny-hybrid").with_integer("qwen35.full_attention_interval", 0),
            "is damaged",
        ),
    ] {
        let file = file.save();
        assert_names(&refusal(json!({"model_path": file.path()})), cause);
    }
    witness.lost_nothing();
}

#[test]
fn an_assert_on_the_threads_of_a_graph_fails_that_model_alone() {
    let witness = Witness::new(json!({}));
    let file = Gguf::of("tiny-swa")
        .with_integer("gemma3.rope.dimension_count", 3)
        .save();
    let params = json!({"model_path": file.path(), "backend": {"threads": 2}});
    assert_names(&refusal(params), "n_dims % 2 == 0");
    witness.lost_nothing();
}

#[test]
fn weights_that_are_not_numbers_fail_their_own_turns_alone() {
    let witness = Witness::new(json!({}));
    let mut file = Gguf::of("tiny-llama");
    let middle = file.0.len() / 2;
    file.0[middle..].fill(0xFF);
    let file = file.save();
    let session = tiny(json!({"model_path": file.path()}));
    assert_names(session.text(FIRST).ended().error(), "not a number");
    witness.lost_nothing();
}

#[test]
fn a_context_too_large_for_memory_is_refused() {
    let witness = Witness::new(json!({}));
    let message = refusal(json!({
        "model_path": model("tiny-llama"),
        "context_size": 16_777_216,
        "backend": {"parallel": 256},
    }));
    assert_names(&message, "lower context_size");
    witness.lost_nothing();
}

#[test]
fn a_q1_0_model_says_what_llama_cpp_says() {
    let expected = greedy_reference(Command::new(llama_tool("llama-completion")).args([
        "-m",
        &model("tiny-q1_0"),
        "-p",
        FIRST,
        "-no-cnv",
        "--no-display-prompt",
    ]));
    let session = Session::greedy(GENERATION, "tiny-q1_0", exact(json!({})));
    let reply = session
        .json(json!({"prompt": FIRST, "raw": true}))
        .ok()
        .ended();
    assert_eq!(reply.stat("completion_tokens"), 24);
    assert_eq!(reply.spoken().trim(), expected);
    let forced = session.json(json!({"text": FIRST, "grammar": literal("One bit.")}));
    assert_eq!(forced.ok().spoken(), "One bit.");
}
