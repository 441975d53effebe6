//! The `return_value` loop, and what history keeps of calls.

use serde_json::{Value, json};
use test_support::{Reply, Session, dictated, literal, merged};

use crate::{call, dispatched, session, tools};

fn weather(city: &str) -> String {
    call("weather", json!({"city": city}))
}

fn answer(session: &Session, call: &Value, content: Value) -> Reply {
    session.command("tool_result", json!({"id": call["id"], "content": content}))
}

#[test]
fn the_last_outstanding_result_starts_the_next_turn() {
    let session = session(json!({"grammar": literal("Cold.")}));
    let light = call("light", json!({"on": true}));
    let asking = session
        .says(&[weather("Oslo"), light, weather("Lima")].concat())
        .ok();
    assert_eq!(asking.one("turn_end")["finish_reason"], "tool_calls");
    let [oslo, _, lima] = asking.all("tool_call")[..] else {
        panic!("{asking:?}");
    };
    assert_ne!(oslo["id"], lima["id"]);
    assert!(
        answer(&session, lima, json!({"sky": "fog"}))
            .frames
            .is_empty()
    );
    assert_eq!(
        answer(&session, oslo, json!("snow")).ok().ended().spoken(),
        "Cold."
    );

    let prompt = session.prompt_for("Thanks");
    let places = ["snow", r#"{"sky":"fog"}"#, "Cold."].map(|part| prompt.find(part).expect(part));
    assert!(places.is_sorted(), "{prompt}");
}

#[test]
fn a_stateless_session_still_finishes_its_tool_loop() {
    let session = session(json!({"history_turns": 0}));
    let asking = session.says(&weather("Oslo")).ok();
    let reply = answer(&session, asking.one("tool_call"), json!("snow"))
        .ok()
        .ended();
    assert!(reply.stat("prompt_tokens") > asking.stat("prompt_tokens"));
    assert!(!session.prompt_for("Next").contains("snow"));
}

#[test]
fn a_required_call_is_not_required_again_of_the_answer() {
    let params = json!({"tool_choice": "weather", "max_tokens": 200, "parallel_tool_calls": false});
    let session = session(params);
    let asking = session.turn("Go");
    let reply = answer(&session, asking.one("tool_call"), json!("snow"))
        .ok()
        .ended();
    assert_eq!(dispatched(&reply), json!([]));
}

#[test]
fn tools_that_rode_along_serve_the_whole_loop() {
    let session = Session::tiny(json!({"grammar": literal(&weather("Lima")), "max_tokens": 100}));
    let input = merged(dictated("Go", &weather("Oslo")), json!({"tools": tools()}));
    let asking = session.json(input).ok();
    let again = answer(&session, asking.one("tool_call"), json!("snow")).ok();
    assert_eq!(dispatched(&again), json!([["weather", {"city": "Lima"}]]));
}

#[test]
fn a_result_that_no_call_waits_for_is_an_error() {
    let session = session(json!({}));
    let asking = session.says(&weather("Oslo")).ok();
    let call = asking.one("tool_call");
    let stray = answer(&session, &json!({"id": "other"}), json!("x"));
    assert!(stray.error().contains(call["id"].as_str().unwrap()));
    answer(&session, call, json!("snow")).ok().ended();
    assert!(
        answer(&session, call, json!("again"))
            .error()
            .contains("waits")
    );
}

#[test]
fn a_result_too_long_for_the_context_can_be_sent_again() {
    let session = session(json!({}));
    let asking = session.says(&weather("Oslo")).ok();
    let refused = answer(&session, asking.one("tool_call"), json!("x".repeat(5000))).ended();
    assert_eq!(refused.one("error")["code"], "context_overflow");
    answer(&session, asking.one("tool_call"), json!("snow"))
        .ok()
        .ended();
}

#[test]
fn a_result_that_comes_after_the_user_has_spoken_is_answered() {
    let session = session(json!({"grammar": literal("Snow.")}));
    let asking = session.says(&[weather("Oslo"), weather("Lima")].concat());
    session.json(dictated("Okay", "Sure.")).ok();
    assert!(session.transcript()[2].starts_with("tool: pending"));

    let calls = asking.all("tool_call");
    assert!(answer(&session, calls[1], json!("fog")).frames.is_empty());
    let reply = answer(&session, calls[0], json!("snow")).ok().ended();
    assert_eq!(reply.spoken(), "Snow.");
    let expected = [
        "user: Go",
        "assistant: ",
        "tool: snow",
        "tool: fog",
        "user: Okay",
        "assistant: Sure.",
        "assistant: Snow.",
    ];
    assert_eq!(session.transcript(), expected);
    assert!(
        answer(&session, calls[0], json!("again"))
            .error()
            .contains("waits")
    );
}

#[test]
fn a_late_result_is_the_last_thing_that_the_model_reads() {
    let template = "{% if messages[-1].content == 'Go' %}{% elif 'snow' not in messages[-1].content \
        and messages | selectattr('content', 'in', ['Okay']) | list | length == 1 \
        and messages[-1].content != 'Okay' %}{{ raise_exception('the result is not last') }}\
        {% endif %}{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}assistant: ";
    for history_turns in [json!(null), json!(0), json!(1)] {
        let session = session(json!({"chat_template": template, "history_turns": history_turns}));
        let asking = session.says(&weather("Oslo")).ok();
        session.json(dictated("Okay", "Sure.")).ok();
        let reply = answer(&session, asking.one("tool_call"), json!("snow"));
        assert!(!reply.ok().ended().spoken().is_empty());
    }
}

#[test]
fn a_result_that_never_comes_holds_up_no_later_call() {
    let session = session(json!({}));
    let lost = session.says(&weather("Oslo")).ok();
    let later = session.says(&weather("Lima")).ok();
    answer(&session, later.one("tool_call"), json!("fog"))
        .ok()
        .ended();

    let folder = tempfile::tempdir().unwrap();
    let saving = crate::session(json!({"state_dir": folder.path()}));
    let asking = saving.says(&weather("Oslo")).ok();
    saving.turn("Okay");
    for command in ["save", "reset", "load"] {
        saving.command(command, json!({"name": "a"})).ok();
    }
    answer(&saving, asking.one("tool_call"), json!("snow"))
        .ok()
        .ended();

    session.command("reset", json!({}));
    assert!(
        answer(&session, lost.one("tool_call"), json!("snow"))
            .error()
            .contains("waits")
    );
}

#[test]
fn the_result_of_a_call_that_a_barge_in_dropped_still_reaches_the_model() {
    let session = session(json!({}));
    let light = call("light", json!({"on": true}));
    let written = weather("Oslo") + &light.repeat(60);
    let read = session.barge_in(dictated("Go", &written), |reply| !reply.frames.is_empty());
    assert_eq!(session.transcript(), ["user: Go"]);
    answer(&session, read.one("tool_call"), json!("snow"))
        .ok()
        .ended();
    assert_eq!(
        session.transcript()[..3],
        ["user: Go", "assistant: ", "tool: snow"]
    );
}

#[test]
fn heard_cuts_a_tool_loop_where_playback_ended() {
    let session = session(json!({"grammar": literal("It rains.")}));
    let asking = session.says(&format!("Let me check the weather.{}", weather("Oslo")));
    answer(&session, asking.one("tool_call"), json!("rain")).ok();
    session
        .command("heard", json!({"text": "Let me check"}))
        .ok();
    assert_eq!(
        session.transcript(),
        ["user: Go", "assistant: Let me check", "tool: rain"]
    );
    assert_eq!(
        session.history()[1]["tool_calls"][0]["id"],
        asking.one("tool_call")["id"]
    );
    session.turn("Stop");
}

#[test]
fn a_sentence_before_a_call_does_not_wait_for_the_call() {
    let session = session(
        json!({"chunking": "sentence", "activation_tap": {"layer": 1, "every_n_tokens": 1}}),
    );
    let reply = session.says(&format!("One moment.{}", weather("Oslo")));
    let spoken =
        (reply.frames.iter()).position(|frame| matches!(frame, test_support::Frame::Text(_)));
    assert!(spoken < Some(20), "{spoken:?}");
}

#[test]
fn a_side_effect_has_a_result_in_history_and_starts_no_turn() {
    let session = session(json!({}));
    let reply = session.says(&call("light", json!({"on": true}))).ok();
    assert_eq!(reply.one("turn_end")["finish_reason"], "tool_calls");
    let history = session.history();
    assert_eq!(history.len(), 3);
    assert_eq!(history[2]["tool_call_id"], reply.one("tool_call")["id"]);
}

#[test]
fn a_barge_in_keeps_the_emitted_calls_that_cannot_be_cancelled() {
    let tools = json!([{"name": "pay", "cancelable": false}, {"name": "wave"}, {"name": "late", "cancelable": false}]);
    let session = Session::tiny(json!({"tools": tools}));
    let [pay, wave, late] = ["pay", "wave", "late"].map(|name| call(name, json!({})));
    let written = format!("{wave}{pay}{}{late}", "Words. ".repeat(100));
    let read = session.barge_in(dictated("Go", &written), |reply| !reply.spoken().is_empty());
    session.command("heard", json!({"text": ""})).ok();

    let history = session.history();
    let [kept] = &history[1]["tool_calls"].as_array().unwrap()[..] else {
        panic!("{history:?}");
    };
    assert_eq!(kept["id"], read.all("tool_call")[1]["id"]);
    assert_eq!(
        (history.len(), &history[2]["tool_call_id"]),
        (3, &kept["id"])
    );
}

#[test]
fn an_interrupted_say_stays_as_far_as_it_was_heard() {
    let session = session(json!({"active_tools": ["say"]}));
    let written = call("say", json!({"text": "One two. ".repeat(100)}));
    session.barge_in(dictated("Go", &written), |reply| reply.spoken().len() > 9);
    let prompt = session.prompt_for("Stop");
    assert!(
        (1..10).contains(&prompt.matches("One two.").count()),
        "{prompt}"
    );
    session.command("heard", json!({"text": "One"})).ok();
    assert!(session.prompt_for("Stop").contains(r#"{"text": "One"}"#));
}

#[test]
fn an_openai_client_runs_the_loop_by_itself() {
    let session = Session::tiny(json!({"max_tokens": 100}));
    let tools = json!([{"type": "function", "function": {"name": "now"}}]);
    let question = json!({"role": "user", "content": "Time?"});
    let request = json!({"messages": [question], "tools": tools, "tool_choice": "required", "parallel_tool_calls": false});
    let asking = session.json(request).ok().ended();
    assert_eq!(asking.one("turn_end")["finish_reason"], "tool_calls");

    let id = &asking.one("tool_call")["id"];
    let call =
        json!({"id": id, "type": "function", "function": {"name": "now", "arguments": "{}"}});
    let request = json!({"tools": tools, "messages": [
        question,
        {"role": "assistant", "content": null, "tool_calls": [call]},
        {"role": "tool", "tool_call_id": id, "content": "noon"},
    ]});
    assert!(
        session.render(request.clone())["prompt"]
            .as_str()
            .unwrap()
            .contains("noon")
    );
    session.json(request).ok().ended();
    assert!(session.history().is_empty());
}
