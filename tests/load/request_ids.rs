use serde_json::{Value, json};
use test_support::{GENERATION, Reply, STEER, Session, dictated, merged};

#[track_caller]
fn assert_all_have(reply: &Reply, id: Value, count: usize) {
    let ids: Vec<_> = reply
        .json()
        .map(|it| {
            it.get("request_id")
                .unwrap_or(&it["metadata"]["request_id"])
        })
        .collect();
    assert_eq!(ids, vec![&id; count], "{:?}", reply.frames);
}

#[test]
fn every_json_frame_of_a_turn_repeats_its_id_and_no_later_one_does() {
    let params = json!({
        "tools": [{"name": "lamp", "kind": "return_value"}],
        "activation_tap": {"layer": 1, "every_n_tokens": 0},
        "tensor_format": "json",
    });
    let session = Session::greedy(GENERATION, "tiny-llama", params);
    let call = dictated(
        "On.",
        r#"<tool_call>{"name": "lamp", "arguments": {}}</tool_call>"#,
    );
    let reply = session.json(merged(call, json!({"request_id": "a"}))).ok();
    assert_all_have(&reply, json!("a"), 3);
    let result = json!({"id": reply.one("tool_call")["id"], "content": "ok", "request_id": 7, "grammar": null});
    assert_all_have(&session.command("tool_result", result), json!(7), 2);
    assert_all_have(&session.turn("More."), Value::Null, 2);
    assert_all_have(
        &session.json(json!({"prompt": 5, "request_id": "b"})),
        json!("b"),
        1,
    );
    assert_all_have(
        &session.command("nonsense", json!({"request_id": "c"})),
        json!("c"),
        1,
    );
}

#[test]
fn the_steering_node_repeats_it_too() {
    let session = Session::greedy(STEER, "tiny-llama", json!({"layer": 1}));
    assert_all_have(
        &session.json(json!({"prompt": "Hi", "request_id": "a"})),
        json!("a"),
        2,
    );
}

#[test]
fn an_id_does_not_cost_a_turn_its_work_ahead() {
    let session = Session::greedy(GENERATION, "tiny-llama", json!({}));
    session.command("partial", json!({"text": "Hello"})).ok();
    session.finish_work_ahead();
    assert!(
        session
            .json(json!({"prompt": "Hello", "request_id": "a"}))
            .stat("ahead_tokens")
            > 0
    );
}
