//! Requests as the clients of other servers send them.

use serde_json::{Value, json};
use test_support::child::run_alone;
use test_support::{GENERATION, Session, dictated, literal, merged, templates};

fn request(changes: Value) -> Value {
    merged(
        json!({"messages": [{"role": "user", "content": "Hi"}]}),
        changes,
    )
}

fn prompt(session: &Session, changes: Value) -> String {
    session.render(request(changes))["prompt"]
        .as_str()
        .unwrap()
        .to_owned()
}

fn qwen(name: &str, params: Value) -> Session {
    Session::tiny(merged(
        json!({"chat_template": templates::source(name)}),
        params,
    ))
}

fn function(name: &str) -> Value {
    json!({"name": name, "parameters": {"type": "object", "properties": {}}})
}

fn tool(name: &str) -> Value {
    json!({"type": "function", "function": function(name)})
}

#[test]
fn text_parts_are_parted_by_a_line_break() {
    let parts = json!([{"type": "text", "text": "Add 12"}, {"type": "text", "text": "34"}]);
    let messages = json!([{"role": "user", "content": parts}]);
    assert!(
        prompt(&Session::tiny(json!({})), json!({"messages": messages})).contains("Add 12\n34")
    );
}

#[test]
fn a_thinking_part_is_the_messages_reasoning() {
    let session = Session::tiny(json!({}));
    for thinking in [json!("hm"), json!([{"type": "text", "text": "hm"}])] {
        let parts =
            json!([{"type": "thinking", "thinking": thinking}, {"type": "text", "text": "Yes"}]);
        let messages =
            json!([{"role": "user", "content": "Well?"}, {"role": "assistant", "content": parts}]);
        session
            .command("append", json!({"messages": messages}))
            .ok();
        let kept = session.history().pop().unwrap();
        assert_eq!(
            kept,
            json!({"role": "assistant", "content": "Yes", "reasoning_content": "hm"})
        );
    }
}

#[test]
fn say_and_show_come_only_with_the_nodes_own_tools_or_by_name() {
    let offers_say =
        |params, changes| prompt(&qwen("qwen2_5", params), changes).contains("\"say\"");
    assert!(!prompt(&qwen("qwen2_5", json!({})), json!({})).contains("tool"));
    assert!(!offers_say(json!({}), json!({"tools": [tool("f")]})));
    assert!(offers_say(json!({"tools": [tool("f")]}), json!({})));
    assert!(offers_say(json!({"active_tools": ["say"]}), json!({})));
}

#[test]
fn minus_one_is_no_limit() {
    let session = Session::tiny(json!({"max_tokens": 2, "top_k": -1}));
    let changes = json!({"max_tokens": -1, "top_k": -1, "grammar": literal(&"a".repeat(300))});
    assert_eq!(session.json(request(changes)).ok().spoken().len(), 300);
}

#[test]
fn the_newer_name_of_the_limit_wins() {
    let changes =
        json!({"max_completion_tokens": 3, "max_tokens": 5, "grammar": literal("abcdefg")});
    assert_eq!(
        Session::tiny(json!({}))
            .json(request(changes))
            .ok()
            .spoken(),
        "abc"
    );
}

#[test]
fn a_requests_seed_of_zero_is_a_seed() {
    let session = Session::tiny(json!({"temperature": 5, "ignore_eos": true}));
    let says = |changes: Value| session.json(request(changes)).spoken();
    assert_eq!(says(json!({"seed": 0})), says(json!({"seed": 0})));
    assert_ne!(says(json!({})), says(json!({})));
}

#[test]
fn allowed_tools_narrow_the_choice() {
    let session = Session::tiny(json!({"max_tokens": 200, "parallel_tool_calls": false}));
    for name in ["f", "g"] {
        let allowed = json!({"mode": "required", "tools": [{"type": "function", "function": {"name": name}}]});
        let choice = json!({"type": "allowed_tools", "allowed_tools": allowed});
        let changes = json!({"tools": [tool("f"), tool("g")], "tool_choice": choice});
        assert_eq!(
            session.json(request(changes)).ok().one("tool_call")["tool"],
            name
        );
    }
}

#[test]
fn functions_are_tools() {
    let session = qwen(
        "qwen2_5",
        json!({"max_tokens": 200, "parallel_tool_calls": false}),
    );
    let (user, call) = (
        json!({"role": "user", "content": "Hi"}),
        json!({"name": "g", "arguments": "{}"}),
    );
    let old = json!({"functions": [function("f"), function("g")], "function_call": {"name": "g"}, "messages": [
        user, {"role": "assistant", "function_call": call}, {"role": "function", "name": "g", "content": "7"},
    ]});
    let new = json!({"tools": [tool("f"), tool("g")], "messages": [
        user, {"role": "assistant", "tool_calls": [{"id": "1", "function": call}]},
        {"role": "tool", "tool_call_id": "1", "content": "7"},
    ]});
    assert_eq!(prompt(&session, old.clone()), prompt(&session, new));
    assert_eq!(session.json(old).ok().one("tool_call")["tool"], "g");
}

#[test]
fn a_key_that_would_change_the_reply_gets_an_error_and_the_turn_goes_on() {
    let session = Session::tiny(json!({}));
    for (key, value) in [
        ("modalities", json!(["text", "audio"])),
        ("guided_regex", json!("a+")),
        ("system_prompt", json!("Be brief.")),
    ] {
        let reply = session
            .json(merged(dictated("Go", "Yes"), json!({key: value})))
            .ended();
        assert_eq!(reply.one("error")["code"], "unsupported");
        assert!(reply.error().contains(key), "{reply:?}");
        assert_eq!(reply.spoken(), "Yes");
    }
}

#[test]
fn harmless_keys_stay_quiet_and_a_param_of_the_node_is_named_as_one() {
    let output = run_alone(
        "openai::harmless_keys_stay_quiet_and_a_param_of_the_node_is_named_as_one",
        || {
            let session = Session::greedy(GENERATION, "tiny-llama", json!({}));
            let quiet = json!({"service_tier": "auto", "prompt_cache_key": "k", "modalities": ["text"], "audio": null});
            session.json(merged(dictated("Go", "Yes"), quiet)).ok();
            session
                .json(merged(dictated("Go", "Yes"), json!({"context_size": 99})))
                .ok();
        },
    );
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}");
    assert!(
        log.contains("`context_size` is a param of the node: it cannot change in a turn"),
        "{log}"
    );
    assert!(
        !log.contains("unknown key") && !log.contains("not supported"),
        "{log}"
    );
}
