//! An agent that begins: a greeting, `speak`, `respond`, `append`, fillers and `idle`.

use serde_json::{Value, json};
use test_support::templates::SOURCES;
use test_support::{GENERATION, Session, literal};

use crate::line;

pub const CALL: &str = r#"<tool_call>{"name":"clock","arguments":{}}</tool_call>"#;

pub fn clock() -> Value {
    json!({"name": "clock", "kind": "return_value", "filler": "One moment."})
}

#[test]
fn the_greeting_is_said_at_the_first_report_and_idle_follows_it_once() {
    let turn_taking = json!({"greeting": "Hello, how can I help?", "idle_ms": 1000});
    let mut line = line("Hi.", json!({"turn_taking": turn_taking}));
    assert_eq!(
        line.silence(32).take().ended().spoken(),
        "Hello, how can I help?"
    );
    assert_eq!(line.silence(2500).outline(), [""; 0]);
    assert_eq!(line.silence(9000).outline(), ["idle"]);
    assert_eq!(
        line.session.transcript(),
        ["assistant: Hello, how can I help?"]
    );
}

#[test]
fn speak_is_a_turn_of_the_agent_that_heard_can_cut() {
    let session = Session::tiny(json!({"speech_text": "plain", "chunking": "sentence"}));
    let reply = session
        .command(
            "speak",
            json!("**Hello** there. Still <|text_end|> with me?"),
        )
        .ok()
        .ended();
    assert_eq!(reply.chunks("tts")[0], "Hello there. ");
    session.command("heard", json!({"text": "Hello there."}));
    assert!(
        session
            .prompt_for("Yes")
            .contains("assistant\n**Hello** there")
    );
    assert!(!session.prompt_for("Yes").contains("Still"));
    assert!(
        session
            .command("speak", json!({"text": " "}))
            .error()
            .contains("`text`")
    );
}

#[test]
fn every_template_shows_what_the_agent_said_first_or_twice_running() {
    for (name, source) in SOURCES.iter() {
        let session = Session::tiny(json!({"chat_template": source, "context_size": 8192}));
        session.command("speak", json!({"text": "Greeting."}));
        session.command("speak", json!({"text": "Nudge."}));
        let prompt = session.prompt_for("Question");
        assert!(
            ["Greeting.", "Nudge.", "Question"]
                .iter()
                .all(|it| prompt.contains(it)),
            "{name}: {prompt}"
        );
    }
}

#[test]
fn what_the_agent_said_first_leaves_a_full_context() {
    let session = Session::tiny(json!({"context_size": 256}));
    session.command("speak", json!({"text": "word ".repeat(100)}));
    session.says("Hi.").ok();
    assert_eq!(session.transcript(), ["user: Go", "assistant: Hi."]);
}

#[test]
fn respond_follows_instructions_that_are_not_kept() {
    let session = Session::greedy(GENERATION, "smollm2-360m", json!({}));
    let reply = session.command(
        "respond",
        json!({"instructions": "Name the capital of Italy."}),
    );
    let said = reply.ok().ended().spoken();
    assert!(said.contains("Rome"), "{said}");
    assert_eq!(session.transcript(), [format!("assistant: {said}")]);

    session.command(
        "append",
        json!({"messages": [{"role": "user", "content": "And that of Spain?"}]}),
    );
    assert!(
        session
            .command("respond", json!({}))
            .ok()
            .ended()
            .spoken()
            .contains("Madrid")
    );
    assert!(
        !session
            .command("respond", json!({}))
            .ok()
            .ended()
            .spoken()
            .is_empty()
    );
}

#[test]
fn append_adds_all_of_its_messages_or_none() {
    let session = Session::tiny(json!({"context_size": 512}));
    let [user, agent] = ["user", "assistant"].map(|role| json!({"role": role, "content": "Hi"}));
    assert!(
        session
            .command("append", json!({"messages": [user, agent]}))
            .frames
            .is_empty()
    );
    for (bad, cause) in [
        (
            json!({"role": "tool", "tool_call_id": "x", "content": "1"}),
            "x",
        ),
        (json!({"content": "no role"}), "role"),
        (
            json!({"role": "user", "content": "word ".repeat(200)}),
            "context_size",
        ),
    ] {
        let reply = session.command("append", json!({"messages": [user, bad]}));
        assert!(
            reply.error().contains(cause) && reply.frames.len() == 1,
            "{reply:?}"
        );
    }
    assert_eq!(session.transcript(), ["user: Hi", "assistant: Hi"]);
}

#[test]
fn a_filler_is_spoken_only_into_silence_and_is_not_shown_to_the_model() {
    let session = Session::tiny(json!({}));
    session
        .command("register_tool", json!({"spec": clock()}))
        .ok();
    assert!(!session.prompt_for("Go").contains("moment"));
    let reply = session.says(&CALL.repeat(2)).ok();
    assert_eq!(reply.spoken(), "One moment.");
    assert!(matches!(reply.frames[0], test_support::Frame::Text(_)));
    assert_eq!(session.says(&format!("Well.{CALL}")).spoken(), "Well.");
}

#[test]
fn a_result_can_be_kept_with_no_reply() {
    let session = Session::tiny(json!({"tools": [clock()], "grammar": literal("Noon.")}));
    let id = session.says(CALL).one("tool_call")["id"].clone();
    let reply = session.command(
        "tool_result",
        json!({"id": id, "content": "12:00", "reply": false}),
    );
    assert!(reply.frames.is_empty());
    assert_eq!(
        session.transcript(),
        ["user: Go", "assistant: One moment.", "tool: 12:00"]
    );
}
