//! The memory plan, held against what llama.cpp then allocates.

use std::fs;

use serde_json::{Value, json};
use test_support::{ACTIVATION, EMBEDDING, GENERATION, Session, model};

const MIB: f64 = (1 << 20) as f64;

fn host_plan(session: &Session) -> Value {
    session.command("info", json!({})).one("info")["memory"]["devices"][0].clone()
}

fn planned(plan: &Value, part: &str) -> f64 {
    plan["planned"][part].as_f64().unwrap_or(0.0)
}

fn generator_plan(name: &str, params: Value) -> Value {
    host_plan(&Session::open(GENERATION, name, params))
}

#[test]
fn it_is_within_a_tenth_of_what_is_allocated() {
    let generators = [
        "tiny-llama",
        "tiny-swa",
        "tiny-hybrid",
        "tiny-mamba",
        "tiny-mixture",
        "gemma3",
        "smollm2-q4_1",
    ];
    let encoders = [
        (EMBEDDING, "minilm", json!({})),
        (ACTIVATION, "tiny-hybrid", json!({"layers": [0]})),
    ];
    let backends = [
        json!({"parallel": 3}),
        json!({"parallel": 2, "kernels": "ggml", "use_mmap": false}),
    ];
    let generators = generators.into_iter().flat_map(|name| {
        backends
            .clone()
            .map(|it| (GENERATION, name, json!({"backend": it})))
    });
    for (node_type, name, params) in generators.chain(encoders) {
        let plan = host_plan(&Session::open(node_type, name, params));
        let parts = ["weights", "kv_cache", "recurrent_state", "compute"];
        let ratio = parts.map(|part| planned(&plan, part)).iter().sum::<f64>()
            / plan["allocated"].as_f64().unwrap();
        println!("{name}: {ratio:.4}");
        assert!((0.9..=1.1).contains(&ratio), "{name}: {plan}");
    }
}

#[test]
fn a_sliding_window_counts_only_its_window() {
    let params = json!({"context_size": 32768, "backend": {"parallel": 2}});
    let plan = generator_plan("gemma3", params);
    // Keys and values of 256 at 16 bits. Of 18 layers, 15 hold their window of 512 and a batch.
    let expected = 2 * 1024 * (3 * 32768 + 15 * 1024);
    assert_eq!(planned(&plan, "kv_cache"), f64::from(expected));
    assert_eq!(planned(&plan, "checkpoints"), 7.0 * 2.0 * 15.0 * MIB);
}

#[test]
fn recurrent_state_grows_with_the_slots_and_not_with_the_context() {
    let state = |context_size: u32, parallel: u32| {
        let params = json!({"context_size": context_size, "backend": {"parallel": parallel}});
        planned(&generator_plan("tiny-hybrid", params), "recurrent_state")
    };
    assert!(state(512, 1) > 0.0);
    assert_eq!(
        [state(8192, 1), state(512, 4)],
        [state(512, 1), 4.0 * state(512, 1)]
    );
}

#[test]
fn the_drafter_the_projector_and_adapters_are_counted() {
    let plan = generator_plan(
        "tiny-llama",
        json!({
            "speculative": {"draft_model_path": model("tiny-llama-draft")},
            "mmproj_path": model("tiny-audio-mmproj"),
            "lora": [{"path": model("tiny-lora")}],
            "backend": {"idle_cache_mib": 77},
        }),
    );
    let size = |name| fs::metadata(model(name)).unwrap().len() as f64;
    assert!(
        planned(&plan, "drafter") > size("tiny-llama-draft") + planned(&plan, "kv_cache") / 2.0
    );
    assert!(
        planned(&plan, "projector") > 2.0 * size("tiny-audio-mmproj"),
        "{plan}"
    );
    assert_eq!(planned(&plan, "lora"), size("tiny-lora"));
    assert_eq!(planned(&plan, "parked_conversations"), 77.0 * MIB);
}

#[test]
fn the_unused_cache_of_another_engine_does_not_count_as_free() {
    let first = Session::open(
        GENERATION,
        "tiny-llama",
        json!({"context_size": 1 << 20, "batch_size": 16, "backend": {"parallel": 1}}),
    );
    let cache = planned(&host_plan(&first), "kv_cache");
    let second = generator_plan("tiny-llama", json!({"context_size": 777}));
    assert!(
        cache >= 1024.0 * MIB && second["other_engines"].as_f64().unwrap() > 0.95 * cache,
        "{second}"
    );
}

#[test]
fn a_model_replaced_by_one_of_equal_size_and_time_is_loaded_anew() {
    let folder = tempfile::tempdir().unwrap();
    let (path, next) = (
        folder.path().join("model.gguf"),
        folder.path().join("next.gguf"),
    );
    let open = || Session::greedy(GENERATION, "tiny-llama", json!({"model_path": path}));
    let mut bytes = fs::read(model("tiny-llama")).unwrap();
    fs::write(&path, &bytes).unwrap();
    let (old, time) = (open(), fs::metadata(&path).unwrap().modified().unwrap());

    let middle = bytes.len() / 2;
    bytes[middle / 4 * 4..].fill(0);
    fs::write(&next, &bytes).unwrap();
    fs::File::options()
        .write(true)
        .open(&next)
        .unwrap()
        .set_modified(time)
        .unwrap();
    fs::rename(&next, &path).unwrap();
    assert_ne!(open().turn("hello").spoken(), old.turn("hello").spoken());
}
