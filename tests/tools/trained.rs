//! A model that was trained for tools, on a template that has none.

use serde_json::json;
use test_support::{GENERATION, Session};

use crate::dispatched;

#[test]
fn it_calls_when_it_is_asked_to_and_otherwise_speaks() {
    let tool = |name, description, key: &str| {
        let properties = json!({key: {"type": "string"}});
        let parameters = json!({"type": "object", "properties": properties, "required": [key]});
        json!({"name": name, "description": description, "parameters": parameters, "kind": "return_value"})
    };
    let params = json!({
        "system_prompt": "You are a voice assistant. Answer briefly.",
        "tools": [
            tool("get_weather", "The weather in a city right now", "city"),
            tool("switch_on_lamp", "Switches on the lamp in a room", "room"),
        ],
        "history_turns": 0,
        "max_tokens": 80,
    });
    let session = Session::greedy(GENERATION, "smollm2-1.7b-q4_0", params);

    for remark in ["Thanks, goodbye.", "Hello there."] {
        let reply = session.turn(remark);
        assert_eq!(dispatched(&reply), json!([]), "{remark}");
        // Which words come is a near tie, which the CPU's rounding decides.
        let spoken = reply.spoken();
        assert!(spoken.contains(char::is_alphabetic), "{reply:?}");
        assert!(!spoken.contains(['<', '>', '[', ']', '{', '}']), "{spoken}");
    }

    let asking = session.turn("Get the weather for Rome and Cairo.");
    let wanted = ["Rome", "Cairo"].map(|city| json!(["get_weather", {"city": city}]));
    assert_eq!(dispatched(&asking), json!(wanted));
    let results = asking.all("tool_call").into_iter().zip(["fog", "sun"]);
    let replies: Vec<_> = results
        .map(|(call, sky)| {
            session.command("tool_result", json!({"id": call["id"], "content": sky}))
        })
        .collect();
    let answer = replies[1].spoken();
    assert!(answer.contains("fog") && !answer.contains('<'), "{answer}");
    assert_eq!(dispatched(&replies[1]), json!([]));
}
