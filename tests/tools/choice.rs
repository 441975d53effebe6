//! Which tools the model is offered, and which it must call.

use serde_json::{Value, json};
use test_support::{GENERATION, Session, merged, model, templates};

use crate::{call, dispatched, session, tools};

fn offered(session: &Session) -> Vec<&'static str> {
    let prompt = session.prompt_for("Hi");
    let names = ["say", "show", "weather", "light", "fan"].into_iter();
    names
        .filter(|name| prompt.contains(&format!("\"name\": \"{name}\"")))
        .collect()
}

#[test]
fn say_and_show_are_offered_by_default_only_where_the_template_knows_tools() {
    let hermes = json!({"chat_template": templates::source("qwen2_5")});
    assert_eq!(offered(&Session::tiny(hermes.clone())), ["say", "show"]);
    assert_eq!(
        offered(&session(hermes)),
        ["say", "show", "weather", "light"]
    );
    assert_eq!(offered(&session(json!({}))), ["weather", "light"]);
    assert_eq!(
        offered(&session(json!({"active_tools": ["say", "light"]}))),
        ["say", "light"]
    );
    assert!(!Session::tiny(json!({})).prompt_for("Hi").contains("tool"));
}

#[test]
fn commands_change_the_tools_on_offer() {
    let session = session(json!({}));
    for (command, payload, expected) in [
        (
            "register_tool",
            json!({"spec": {"name": "fan"}}),
            &["weather", "light", "fan"][..],
        ),
        (
            "disable_tool",
            json!({"name": "light"}),
            &["weather", "fan"],
        ),
        (
            "enable_tool",
            json!({"name": "say"}),
            &["say", "weather", "fan"],
        ),
        ("set_active_tools", json!({"names": ["light"]}), &["light"]),
        ("enable_tool", json!({"args": ["fan"]}), &["light", "fan"]),
    ] {
        assert!(session.command(command, payload).frames.is_empty());
        assert_eq!(offered(&session), expected);
    }
    assert_eq!(
        dispatched(&session.says(&call("fan", json!({}))).ok()),
        json!([["fan", {}]])
    );

    let broken = json!({"name": "fan", "parameters": {"type": "array"}});
    assert!(
        session
            .command("register_tool", json!({"spec": broken}))
            .error()
            .contains("fan")
    );
    session.turn("The tools still work");
}

#[test]
fn tools_that_ride_along_serve_one_turn() {
    let session = Session::tiny(json!({}));
    let input = json!({"prompt": "Go", "tools": tools(), "tool_choice": "light", "max_tokens": 200, "parallel_tool_calls": false});
    assert_eq!(
        session.json(input).ok().all("tool_call")[0]["tool"],
        "light"
    );
    session.command("reset", json!({}));
    assert!(offered(&session).is_empty());
}

#[test]
fn tools_that_ride_along_leave_say_and_show_as_they_were() {
    let params = json!({"chat_template": templates::source("qwen2_5"), "active_tools": ["say"]});
    let rendered = Session::tiny(params).render(json!({"prompt": "Go", "tools": tools()}));
    let prompt = rendered["prompt"].as_str().unwrap();
    let is_offered = |name| prompt.contains(&format!("\"name\": \"{name}\""));
    assert_eq!(
        ["say", "show", "light"].map(is_offered),
        [true, false, true]
    );
}

#[test]
fn a_required_or_named_call_comes_and_obeys_its_schema() {
    let session = session(json!({"history_turns": 0, "max_tokens": 200, "temperature": 1}));
    let allowed = json!([
        ["weather", {"city": "Oslo"}], ["weather", {"city": "Lima"}],
        ["light", {"on": true}], ["light", {"on": false}],
    ]);
    let allowed = allowed.as_array().unwrap();
    let named = json!({"type": "function", "function": {"name": "light"}});
    for (choice, allowed) in [(json!("required"), &allowed[..]), (named, &allowed[2..])] {
        for seed in 1..5 {
            let input = json!({"prompt": "Go", "tool_choice": choice, "seed": seed, "parallel_tool_calls": false});
            let reply = session.json(input).ok().ended();
            let calls = dispatched(&reply);
            assert!(
                matches!(&calls.as_array().unwrap()[..], [call] if allowed.contains(call)),
                "{calls}"
            );
            assert_eq!(reply.spoken(), "");
        }
    }
}

#[test]
fn a_real_model_fills_in_a_required_call() {
    let params = json!({"tools": tools(), "tool_choice": "weather", "max_tokens": 60, "parallel_tool_calls": false});
    let reply =
        Session::greedy(GENERATION, "smollm2-q4_0", params).turn("What is the weather in Lima?");
    assert_eq!(dispatched(&reply), json!([["weather", {"city": "Lima"}]]));
    assert_eq!(reply.one("turn_end")["finish_reason"], "tool_calls");
}

#[test]
fn a_call_that_the_model_starts_by_itself_is_bound_to_the_schema() {
    // The biases spell the opening tag, since the penalty takes each token out once it is used.
    let session = Session::greedy(
        GENERATION,
        "distilgpt2",
        json!({
            "tools": tools(),
            "active_tools": ["light"],
            "parallel_tool_calls": false,
            "logit_bias": {"<": 5000, "tool": 4000, "_": 3000, "call": 2000, ">": 1000},
            "repeat_penalty": 100,
            "repeat_last_n": 5,
            "max_tokens": 80,
        }),
    );
    let reply = session.turn("Go");
    assert!(reply.one("tool_call")["args"]["on"].is_boolean());
    assert_eq!(reply.spoken(), "");
}

#[test]
fn tool_choice_none_offers_and_dispatches_nothing() {
    let session = session(json!({"tool_choice": "none"}));
    assert!(offered(&session).is_empty());
    assert_eq!(
        dispatched(&session.says(&call("light", json!({"on": true})))),
        json!([])
    );
}

#[test]
fn bad_tool_params_fail_the_session_with_their_cause() {
    let refusal = |params: Value| {
        Session::refusal(
            GENERATION,
            merged(json!({"model_path": model("tiny-llama")}), params),
        )
    };
    for (params, cause) in [
        (json!({"tools": [{"description": "x"}]}), "name"),
        (
            json!({"tools": [{"name": "f", "kind": "other"}]}),
            "return_value",
        ),
        (json!({"tools": "[{"}), "EOF"),
        (json!({"active_tools": ["missing"]}), "missing"),
        (
            json!({"tools": tools(), "tool_choice": "missing"}),
            "missing",
        ),
    ] {
        let refusal = refusal(params);
        assert!(refusal.contains(cause), "{refusal}");
    }
    let reply = Session::tiny(json!({})).json(json!({"prompt": "Go", "tool_choice": "required"}));
    assert!(reply.ended().error().contains("tool_choice"));
}
