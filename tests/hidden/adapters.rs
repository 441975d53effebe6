//! A turn's choice among the node's LoRA adapters.

use serde_json::{Value, json};
use test_support::trial::filler;
use test_support::{GENERATION, Reply, Session, model};

use crate::reference::exact;

fn open(scales: &[f32]) -> Session {
    let adapter = |scale| json!({"path": model("tiny-lora"), "scale": scale});
    let lora: Vec<_> = scales.iter().map(adapter).collect();
    Session::greedy(
        GENERATION,
        "tiny-llama",
        exact(json!({"lora": lora, "ignore_eos": true})),
    )
}

fn ask(session: &Session, lora: Value) -> Reply {
    session.json(json!({"prompt": filler(1, 200), "raw": true, "lora": lora}))
}

#[test]
fn a_turn_says_what_a_node_with_its_scales_would_and_reuses_only_their_cache() {
    let [plain, weak, usual] =
        [&[][..], &[0.5], &[2.0]].map(|it| ask(&open(it), Value::Null).spoken());
    assert!(plain != weak && weak != usual && usual != plain);
    let session = open(&[2.0]);
    for (lora, expected, is_cached) in [
        (Value::Null, &usual, None),
        (json!([{"id": 0, "scale": 2}]), &usual, Some(true)),
        (json!([{"id": 0, "scale": 0.5}]), &weak, Some(false)),
        (
            json!([{"path": model("tiny-lora"), "scale": 0.5}]),
            &weak,
            Some(true),
        ),
        (json!([]), &plain, Some(false)),
        (Value::Null, &usual, None),
    ] {
        let reply = ask(&session, lora.clone()).ok();
        assert_eq!(reply.spoken(), *expected, "{lora}");
        assert!(
            is_cached.is_none_or(|it| it == (reply.stat("cached_tokens") > 0)),
            "{lora}"
        );
    }
}

#[test]
fn turns_with_different_adapters_run_at_once() {
    let choices =
        [0.0, 0.25, 0.75, 1.5].map(|scale| (open(&[1.0]), json!([{"id": 0, "scale": scale}])));
    let says = |(session, lora): &(Session, Value)| ask(session, lora.clone()).ok().spoken();
    let alone = choices.each_ref().map(says);
    let together = std::thread::scope(|scope| {
        (choices
            .each_ref()
            .map(|choice| scope.spawn(move || says(choice))))
        .map(|it| it.join().unwrap())
    });
    assert!(alone.windows(2).all(|pair| pair[0] != pair[1]), "{alone:?}");
    assert_eq!(together, alone);
}

#[test]
fn an_adapter_that_is_not_loaded_is_refused() {
    let session = open(&[1.0]);
    for (lora, cause) in [
        (json!([{"id": 1}]), "tiny-lora"),
        (json!([{"path": "other.gguf"}]), "other.gguf"),
        (json!([{"scale": 1}]), "`id` or `path`"),
        (json!([{"id": 0, "scale": 1000}]), "scale"),
    ] {
        let reply = ask(&session, lora).ended();
        assert!(reply.error().contains(cause), "{reply:?}");
    }
}
