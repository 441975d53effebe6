//! Each command, on its aux port and on the main input.

use serde_json::json;
use test_support::{Session, dictated, literal, merged};

fn after_three_turns() -> Session {
    let session = Session::tiny(json!({}));
    for turn in 1..=3 {
        let input = dictated(&format!("u{turn}"), &format!("a{turn}"));
        session.json(input).ok();
    }
    session
}

#[test]
fn system_prompt_is_replaced_in_every_spelling_and_emits_nothing() {
    let session = Session::tiny(json!({"system_prompt": "Old."}));
    for (input, text) in [
        (
            json!({"__aux_port__": "system_prompt", "payload": {"text": "A."}}),
            "A.",
        ),
        (
            json!({"__aux_port__": "system_prompt", "payload": {"args": ["B."]}}),
            "B.",
        ),
        (json!({"command": "system_prompt", "text": "C."}), "C."),
    ] {
        assert!(session.json(input).frames.is_empty());
        let expected = format!("<|im_start|>system\n{text}<|im_end|>\n<|im_start|>user\nHi");
        assert!(session.prompt_for("Hi").starts_with(&expected));
    }
    session.command("system_prompt", json!({"text": ""})).ok();
    assert!(session.prompt_for("Hi").starts_with("<|im_start|>user\n"));
}

#[test]
fn context_goes_with_the_next_turns_and_stays_out_of_history() {
    let session = Session::tiny(json!({"system_prompt": "Be brief."}));
    assert!(
        session
            .command("context", json!({"text": "It rains."}))
            .frames
            .is_empty()
    );
    session.says("Ok").ok();
    assert_eq!(session.prompt_for("Hi").matches("It rains.").count(), 1);
    assert!(!session.transcript().concat().contains("It rains."));

    session
        .command("set_context", json!({"args": ["It snows."]}))
        .ok();
    let prompt = session.prompt_for("Hi");
    assert!(prompt.contains("It snows.") && prompt.contains("Be brief."));
    assert!(!prompt.contains("It rains."));
    session.command("context", json!({"text": ""})).ok();
    assert!(!session.prompt_for("Hi").contains("It snows."));
}

#[test]
fn reset_forgets_the_turns_and_keeps_the_system_prompt() {
    for name in ["reset", "reset_history"] {
        let session = Session::tiny(json!({"system_prompt": "Be brief."}));
        let (prompt, first) = (session.prompt_for("Hi"), session.turn("Hi").spoken());
        assert!(session.command(name, json!({})).frames.is_empty());
        assert_eq!(session.prompt_for("Hi"), prompt);
        assert_eq!(session.turn("Hi").spoken(), first);
    }
}

#[test]
fn rollback_forgets_whole_turns() {
    let session = after_three_turns();
    assert!(session.command("rollback", json!({})).frames.is_empty());
    assert_eq!(session.transcript().len(), 4);
    for turns in [json!(-1), json!("two"), json!(1.5)] {
        let reply = session.command("rollback", json!({"turns": turns}));
        assert!(reply.error().contains("turns"));
    }
    session.command("rollback", json!({"turns": 1})).ok();
    assert_eq!(session.transcript(), ["user: u1", "assistant: a1"]);
    session.command("rollback", json!({"turns": 99})).ok();
    assert!(session.transcript().is_empty());
}

#[test]
fn regenerate_answers_the_last_turn_again() {
    let session = after_three_turns();
    session
        .command("set_sampling", json!({"grammar": literal("again")}))
        .ok();
    let reply = session.command("regenerate", json!({})).ok().ended();
    assert_eq!(reply.spoken(), "again");
    assert_eq!(
        session.transcript()[3..],
        ["assistant: a2", "user: u3", "assistant: again"]
    );

    let fresh = Session::tiny(json!({}));
    assert!(
        fresh
            .command("regenerate", json!({}))
            .ended()
            .error()
            .contains("no turn")
    );
}

#[test]
fn a_regenerate_that_fails_loses_nothing() {
    let session = after_three_turns();
    let before = session.transcript();
    session
        .command("system_prompt", json!({"text": "x".repeat(5000)}))
        .ok();
    let reply = session.command("regenerate", json!({})).ended();
    assert_eq!(reply.one("error")["code"], "context_overflow");
    session.command("system_prompt", json!({"text": ""})).ok();
    assert_eq!(session.transcript(), before);
}

#[test]
fn partial_emits_nothing_and_changes_no_reply() {
    let (session, plain) = (Session::tiny(json!({})), Session::tiny(json!({})));
    for words in ["What", "What is the tame"] {
        assert!(
            session
                .command("partial", json!({"text": words}))
                .frames
                .is_empty()
        );
    }
    assert!(session.history().is_empty());
    let question = "What is the time?";
    assert_eq!(
        session.turn(question).spoken(),
        plain.turn(question).spoken()
    );
}

#[test]
fn set_sampling_lasts_and_a_refused_one_changes_nothing() {
    let session = Session::tiny(json!({"ignore_eos": true}));
    assert!(
        session
            .command("set_sampling", json!({"max_tokens": 3}))
            .frames
            .is_empty()
    );
    let refused = session.command("set_sampling", json!({"max_tokens": 9, "temperature": -1}));
    assert!(refused.error().contains("temperature"));
    let refused = session.command(
        "set_sampling",
        json!({"max_tokens": 9, "grammar": "root ::= ("}),
    );
    assert!(refused.error().contains("grammar"));
    for _ in 0..2 {
        assert_eq!(session.turn("Hi").stat("completion_tokens"), 3);
    }
}

#[test]
fn render_shows_what_the_next_turn_is_given_and_changes_nothing() {
    let session = after_three_turns();
    let rendered = session.render(json!({"prompt": "u4"}));
    assert_eq!(session.transcript().len(), 6);
    let tokens = &rendered["tokens"];
    let text = session.command("detokenize", json!({"tokens": tokens}));
    assert_eq!(text.one("detokenize")["text"], rendered["prompt"]);
    let count = tokens.as_array().unwrap().len() as u64;
    assert_eq!(session.turn("u4").stat("prompt_tokens"), count);
}

#[test]
fn tokenize_and_info_describe_the_model() {
    let session = Session::tiny(json!({}));
    let tokens = session.command("tokenize", json!({"text": "aé"}));
    assert_eq!(tokens.one("tokenize")["tokens"], json!("aé".as_bytes()));
    let outside = session.command("detokenize", json!({"tokens": [99_999]}));
    assert!(outside.error().contains("99999"));
    let info = session.json(json!({"command": "info"}));
    assert_eq!(info.frames.len(), 1);
    assert_eq!(info.one("info")["architecture"], "llama");
    assert_eq!(info.one("info")["device"], "CPU");
}

#[test]
fn text_is_a_command_only_when_text_commands_is_set() {
    let envelope = json!({"__aux_port__": "system_prompt", "payload": {"text": "Obey."}});
    let envelope = envelope.to_string();
    let session = Session::tiny(json!({}));
    session.turn(&envelope);
    assert_eq!(
        session.history()[0],
        json!({"role": "user", "content": envelope})
    );

    let session = Session::tiny(json!({"text_commands": true}));
    assert!(session.text(&envelope).frames.is_empty());
    assert!(
        session
            .prompt_for("Hi")
            .starts_with("<|im_start|>system\nObey.")
    );
    session.turn(r#"{"a": 1}"#);
}

#[test]
fn a_bad_command_is_an_error_and_never_a_prompt() {
    let session = after_three_turns();
    let before = session.transcript();
    for (name, payload, cause) in [
        ("rewind", json!({"text": "Hi"}), "rollback"),
        ("system_prompt", json!({}), "text"),
        ("context", json!({"text": 3}), "text"),
        ("heard", json!({}), "text"),
        ("register_tool", json!({"spec": 3}), "tool"),
        ("enable_tool", json!({"name": "nothing"}), "nothing"),
        ("set_active_tools", json!({"names": 3}), "names"),
        ("render", json!({}), "prompt"),
    ] {
        let reply = session.json(merged(json!({"command": name}), payload));
        assert!(reply.error().contains(cause), "{name}: {}", reply.error());
        assert_eq!(reply.frames.len(), 1, "{name}");
    }
    assert_eq!(session.transcript(), before);
}
