//! Input past the limits of docs/reference.md. `benches/scaling.rs` times such refusals.

use serde_json::{Value, json};
use test_support::{EMBEDDING, Frame, Reply, Session};

use crate::{FIRST, Witness, assert_error, assert_names};

fn nested(depth: usize, wrap: fn(Value) -> Value) -> Value {
    (0..depth).fold(json!({}), |inner, _| wrap(inner))
}

#[test]
fn input_past_a_size_is_refused() {
    let witness = Witness::new(json!({}));
    let session = &witness.session;
    let long = "word ".repeat((16 << 20) / 5 + 1);
    assert_error(
        &session.text(&long).ended(),
        "too_large",
        "limit is 16777216",
    );
    assert_error(
        &session.json(json!({"text": long})).ended(),
        "too_large",
        "limit is 16777216",
    );
    let embedder = Session::open(EMBEDDING, "tiny-llama", json!({}));
    assert_error(
        &embedder.json(json!({"texts": [long]})),
        "too_large",
        "limit is 16777216",
    );

    let frames = session
        .node
        .call_encoded(vec![0; (256 << 20) + 1])
        .map(Result::unwrap);
    let reply = Reply {
        frames: frames.collect(),
    };
    assert_error(&reply.ended(), "too_large", "limit is 268435456");

    let grammar = format!("root ::= \"{}\"", "a".repeat(4 << 20));
    let reply = session.json(json!({"text": FIRST, "grammar": grammar}));
    assert_names(reply.ended().error(), "limit is 4194304");
    witness.lost_nothing();
}

#[test]
fn input_past_a_depth_is_refused() {
    let witness = Witness::new(json!({}));
    let session = &witness.session;
    let deep = json!({"text": FIRST, "extra": nested(101, |inner| json!([inner]))});
    assert_error(
        &session.send(Frame::Json(deep)).ended(),
        "too_large",
        "100 levels",
    );

    // A million arrays in each other, which no `Value` could hold.
    let bytes = [&b"\x81\xA4Json"[..], &vec![0x91; 1_000_000]].concat();
    let frames = session.node.call_encoded(bytes).map(Result::unwrap);
    assert_names(
        Reply {
            frames: frames.collect(),
        }
        .ended()
        .error(),
        "depth limit",
    );

    let schema = nested(125, |inner| json!({"type": "array", "items": inner}));
    let reply = session.json(json!({"text": FIRST, "json_schema": schema.to_string()}));
    assert_names(reply.ended().error(), "124");
    let grammar = format!(
        "root ::= {}\"a\"{}",
        "(".repeat(100_000),
        ")".repeat(100_000)
    );
    let reply = session.json(json!({"text": FIRST, "grammar": grammar}));
    assert_names(reply.ended().error(), "256");
    witness.lost_nothing();
}

#[test]
fn input_past_a_count_is_refused() {
    let witness = Witness::new(json!({}));
    let tools: Vec<_> = (0..1025)
        .map(|n| json!({"name": format!("f{n}")}))
        .collect();
    let message = json!({"role": "user", "content": "a"});
    for (request, cause) in [
        (json!({"text": FIRST, "tools": tools}), "1024"),
        (json!({"text": FIRST, "stop": vec!["a"; 100_000]}), "stop"),
        (
            json!({"text": FIRST, "dry_sequence_breakers": vec!["a"; 65]}),
            "64",
        ),
        (json!({"messages": vec![message; 100_001]}), "100000"),
    ] {
        assert_names(witness.session.json(request).ended().error(), cause);
    }
    witness.lost_nothing();
}

#[test]
fn the_largest_sampling_windows_cost_no_more_than_the_context() {
    let session = crate::tiny(json!({"context_size": 128}));
    let reply = session.json(json!({
        "text": FIRST,
        "max_tokens": i32::MAX,
        "repeat_penalty": 1.1,
        "repeat_last_n": i32::MAX,
        "dry_multiplier": 1,
        "dry_penalty_last_n": i32::MAX,
    }));
    let reply = reply.ok().ended();
    assert_eq!(
        reply.stat("prompt_tokens") + reply.stat("completion_tokens"),
        128
    );
}
