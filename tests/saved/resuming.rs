//! A loaded conversation goes on as the saved one would have, with its cache where that is valid.

use serde_json::{Value, json};
use test_support::{STEER, Session, literal, merged, model};

use crate::{NEXT, Store, exact_backend, load, read, resume, rewrite, save};

/// Another context size gives another engine, which has nothing cached.
fn cold_engine(number: u32) -> Value {
    json!({"context_size": 1000 + number})
}

#[test]
fn every_kind_of_memory_resumes_from_its_saved_cache() {
    for name in ["tiny-llama", "tiny-swa", "tiny-hybrid", "tiny-mamba"] {
        let store = Store::new();
        let original = store.saved_session(name, json!({}));
        let resumed = store.session(name, cold_engine(0));
        let cached = resume(&resumed);
        assert_eq!(resumed.history(), original.history());

        let (reply, expected) = (resumed.turn(NEXT), original.turn(NEXT));
        assert_eq!(reply.spoken(), expected.spoken(), "{name}");
        assert!(
            cached > 150 && reply.stat("cached_tokens") >= cached,
            "{name}: {reply:?}"
        );
    }
}

/// A count of cached tokens could also come from a prefill that was quick enough.
#[test]
fn the_reply_comes_from_the_saved_state() {
    let store = Store::new();
    let other = store.session(
        "tiny-llama",
        json!({"lora": [{"path": model("tiny-lora")}]}),
    );
    let expected = store
        .saved_session("tiny-llama", json!({}))
        .turn(NEXT)
        .spoken();
    resume(&other);
    save(&other, "adapted").ok();
    rewrite(store.file("a"), |_, state| {
        *state = read(&store.file("adapted")).1
    });

    let resumed = store.session("tiny-llama", cold_engine(1));
    resume(&resumed);
    assert_ne!(resumed.turn(NEXT).spoken(), expected);
}

#[test]
fn another_model_or_set_up_gets_the_history_and_fills_its_own_cache() {
    let store = Store::new();
    let history = store.saved_session("tiny-llama", json!({})).history();
    let backend = |changes| json!({"backend": merged(exact_backend(), changes)});
    for (name, params) in [
        ("tiny-swa", json!({})),
        // These two have the same shapes as the saved cache, and other values.
        ("tiny-q1_0", json!({})),
        (
            "tiny-llama",
            json!({"lora": [{"path": model("tiny-lora")}]}),
        ),
        ("tiny-llama", backend(json!({"cache_type_k": "f16"}))),
        ("tiny-llama", backend(json!({"parallel": 3}))),
    ] {
        let resumed = store.session(name, params.clone());
        assert_eq!(resume(&resumed), 0, "{name} {params}");
        assert_eq!(resumed.history(), history);
        let reply = resumed.turn(NEXT).spoken();

        let system = json!({"role": "system", "content": "Tell long stories."});
        let messages = [
            &[system][..],
            &history,
            &[json!({"role": "user", "content": NEXT})],
        ]
        .concat();
        let fresh = store.session(name, merged(params, cold_engine(2)));
        assert_eq!(
            reply,
            fresh.json(json!({"messages": messages})).ok().spoken(),
            "{name}"
        );
    }
}

/// Ours bring flash attention, with which llama.cpp lays the cached values out differently.
/// Caches that were saved before there were any are like those of `ggml`.
#[test]
fn a_cache_is_read_with_other_kernels_than_it_was_saved_with() {
    let with = |kernels, number| {
        merged(
            cold_engine(number),
            json!({"backend": {"kernels": kernels, "threads": 1, "parallel": 2}}),
        )
    };
    for name in ["tiny-llama", "tiny-swa", "tiny-hybrid"] {
        let store = Store::new();
        store.saved_session(name, with("ggml", 20));
        let (_, first) = read(&store.file("a"));
        let mut states = Vec::new();
        for params in [with("auto", 21), with("ggml", 22)] {
            let session = store.session(name, params);
            assert!(resume(&session) > 150);
            save(&session, "a").ok();
            states.push(read(&store.file("a")).1);
        }
        // A cache that was computed again would differ in its last bits.
        assert!(states[0] != first && states[1] == first, "{name}");
    }
}

#[test]
fn a_moved_model_keeps_its_caches() {
    let store = Store::new();
    store.saved_session("tiny-llama", json!({}));
    let moved = store.0.path().join("moved.gguf");
    std::fs::copy(model("tiny-llama"), &moved).unwrap();
    assert!(resume(&store.session("tiny-llama", json!({"model_path": moved}))) > 0);
}

#[test]
fn a_cache_of_another_build_or_that_llama_cpp_rejects_is_computed_again() {
    type Change = fn(&mut Value, &mut Vec<u8>);
    let other_build: Change = |record, _| {
        let engine = record["cache"]["engine"].as_str().unwrap();
        let mut engine: Value = serde_json::from_str(engine).unwrap();
        engine["llama_cpp"][0] = "another".into();
        record["cache"]["engine"] = engine.to_string().into();
    };
    let cut: Change = |_, state| state.truncate(state.len() / 2);
    let garbled: Change = |_, state| state[8..].fill(0x7F);
    for (number, change) in (3..).zip([other_build, cut, garbled]) {
        let store = Store::new();
        let expected = store
            .saved_session("tiny-llama", json!({}))
            .turn(NEXT)
            .spoken();
        rewrite(store.file("a"), change);
        let resumed = store.session("tiny-llama", cold_engine(number));
        assert_eq!(resume(&resumed) == 0, number == 3);
        assert_eq!(resumed.turn(NEXT).spoken(), expected);
    }
}

#[test]
fn a_smaller_context_drops_the_oldest_turns() {
    let store = Store::new();
    store.saved_session("tiny-llama", json!({}));
    let resumed = store.session("tiny-llama", json!({"context_size": 128}));
    assert_eq!(resume(&resumed), 0);
    assert!(resumed.turn(NEXT).stat("prompt_tokens") < 128);
}

#[test]
fn a_cache_saved_under_steering_is_not_used_without_it() {
    let store = Store::new();
    let values: Vec<_> = (0..128)
        .map(|index| f64::from(index % 7 - 3) / 20.0)
        .collect();
    let steered = Session::greedy(
        STEER,
        "tiny-llama",
        json!({
            "state_dir": store.folder(),
            "backend": exact_backend(),
            "layer": 0,
            "apply_to": "all",
            "vectors": [{"label": "x", "coefficient": 1, "values": values}],
        }),
    );
    let forced = json!({"text": "Tell me of a fox and a crow.", "grammar": literal("Once.")});
    steered.json(forced.clone()).ok();
    save(&steered, "a").ok();

    let plain = store.session("tiny-llama", json!({}));
    plain.json(forced).ok();
    let resumed = store.session("tiny-llama", cold_engine(6));
    resume(&resumed);
    assert_eq!(resumed.turn(NEXT).spoken(), plain.turn(NEXT).spoken());
}

#[test]
fn a_call_that_waits_for_its_result_is_resumed() {
    let store = Store::new();
    let params = json!({"tools": [{"name": "f", "kind": "return_value"}], "max_tokens": 80});
    let original = store.session("tiny-llama", params.clone());
    let call = literal(r#"<tool_call>{"name": "f", "arguments": {}}</tool_call>"#);
    let reply = original
        .json(json!({"text": "Call f.", "grammar": call}))
        .ok();
    save(&original, "a").ok();

    let resumed = store.session("tiny-llama", params);
    load(&resumed, "a").ok();
    let result = json!({"id": reply.one("tool_call")["id"], "content": "7"});
    let [reply, expected] =
        [resumed, original].map(|it| it.command("tool_result", result.clone()).ok().ended());
    assert_eq!(reply.spoken(), expected.spoken());
}
