use std::time::Duration;

use serde_json::json;
use test_support::{GENERATION, Session};

use crate::speaker::{Speaker, open, stats, wait_until};

#[test]
fn a_turn_that_cannot_begin_in_time_is_refused_and_leaves_no_trace() {
    let busy = open("tiny-llama", 10, 1, json!({"speech_rate": 0}));
    let speaker = Speaker::start(&busy, "One.");
    speaker.wait_for(1);
    let hasty = open(
        "tiny-llama",
        10,
        1,
        json!({"speech_rate": 0, "max_wait_ms": 30}),
    );
    let refusal = hasty
        .json(json!({"prompt": "Two.", "request_id": "r2"}))
        .ended();
    assert_eq!(refusal.one("error")["code"], "overloaded");
    assert_eq!(refusal.one("error")["request_id"], "r2");
    assert_eq!(refusal.frames.len(), 2);
    assert!(hasty.history().is_empty());
    let stats = stats(&hasty);
    assert_eq!(
        (&stats["running"], &stats["waiting"]),
        (&json!(1), &json!(0))
    );
    assert_eq!(stats["errors"], json!({"overloaded": 1}));
    speaker.stop();
}

#[test]
fn a_turn_reports_how_long_it_waited() {
    let params = json!({"speech_rate": 0, "max_wait_ms": 3_600_000});
    let [busy, patient, observer] = [(); 3].map(|()| open("tiny-llama", 11, 1, params.clone()));
    let speaker = Speaker::start(&busy, "One.");
    speaker.wait_for(1);
    let reply = std::thread::scope(|scope| {
        let turn = scope.spawn(|| patient.turn("Two."));
        wait_until(|| stats(&observer)["waiting"] == 1);
        std::thread::sleep(Duration::from_millis(100));
        speaker.stop();
        turn.join().unwrap()
    });
    let [queue, first_token] =
        ["queue_ms", "ttft_ms"].map(|key| reply.one("turn_end")[key].as_f64().unwrap());
    assert!(
        (100.0..first_token).contains(&queue),
        "{queue} of {first_token}"
    );
    assert_eq!(stats(&observer)["queue_ms"]["max"], queue);
}

#[test]
fn tools_that_fill_the_context_are_named_as_the_cause() {
    let tool = |number: usize| json!({"name": format!("tool_{number}"), "description": "x ".repeat(20 + number)});
    let tools: Vec<_> = (0..200).map(tool).collect();
    let session = Session::greedy(GENERATION, "smollm2-q4_0", json!({"tools": tools}));
    for input in [
        json!({"prompt": "hi"}),
        json!({"messages": [{"role": "user", "content": "hi"}]}),
    ] {
        let reply = session.json(input).ended();
        let error = reply.one("error");
        assert_eq!(error["code"], "context_overflow");
        assert!(
            error["message"]
                .as_str()
                .unwrap()
                .contains("tools (200, the longest `tool_199`"),
            "{error}"
        );
    }
    session
        .json(json!({"prompt": "hi", "active_tools": ["tool_1"]}))
        .ok();
    let long = session.json(json!({"prompt": "hi ".repeat(5000), "active_tools": ["tool_1"]}));
    assert!(!long.one("error").to_string().contains("tools"));
}

#[test]
fn a_turn_that_was_spoken_or_half_drafted_is_refused_too_and_a_tools_result_is_not() {
    let params = json!({"speech_rate": 0, "max_wait_ms": 30, "tools": [{"name": "lamp", "kind": "return_value"}]});
    let busy = open("tiny-llama", 12, 1, json!({"speech_rate": 0}));
    let caller = open("tiny-llama", 12, 1, params);
    let speaker = Speaker::start(&busy, "One.");
    speaker.wait_for(1);
    // A score takes the slot for a step, and drafts a token with it.
    caller.command("partial", json!({"text": "Two."}));
    caller.command("end_of_turn", json!({"text": "Two."}));
    wait_until(|| stats(&caller)["paused"] == 0);
    let refusal = caller.text("Two.").ended();
    assert_eq!(
        (&refusal.one("error")["code"], &*refusal.spoken()),
        (&json!("overloaded"), "")
    );

    let call = json!({"id": "1", "function": {"name": "lamp"}});
    let messages =
        json!([{"role": "user", "content": "On."}, {"role": "assistant", "tool_calls": [call]}]);
    caller.command("append", json!({"messages": messages})).ok();
    std::thread::scope(|scope| {
        let turn =
            scope.spawn(|| caller.command("tool_result", json!({"id": "1", "content": "ok"})));
        std::thread::sleep(Duration::from_millis(100));
        speaker.stop();
        assert!(!turn.join().unwrap().ok().spoken().is_empty());
    });
}
