//! What a conversation remembers after a barge-in, and when its context is full.

use serde_json::json;
use test_support::{Session, dictated};

fn interrupted() -> (Session, String) {
    let session = Session::tiny(json!({}));
    let speech = "One two three. ".repeat(100);
    let read = session.barge_in(dictated("Count", &speech), |reply| {
        reply.spoken().len() >= 14
    });
    (session, read.spoken())
}

#[test]
fn each_turn_sees_the_earlier_ones_and_sessions_are_apart() {
    let (session, other) = (Session::tiny(json!({})), Session::tiny(json!({})));
    session.json(dictated("u1", "a1")).ok();
    assert_eq!(
        session.prompt_for("u2"),
        "<|im_start|>user\nu1<|im_end|>\n<|im_start|>assistant\na1<|im_end|>\n\
         <|im_start|>user\nu2<|im_end|>\n<|im_start|>assistant\n"
    );
    assert!(other.history().is_empty());
}

#[test]
fn history_turns_limits_what_the_model_sees() {
    for (turns, seen) in [(0, vec![]), (1, vec![3]), (2, vec![2, 3])] {
        let session = Session::tiny(json!({"history_turns": turns, "system_prompt": "S"}));
        for turn in 1..=3 {
            session.json(dictated(&format!("u{turn}"), "a")).ok();
        }
        let prompt = session.prompt_for("next");
        let found: Vec<_> = (1..=3)
            .filter(|turn| prompt.contains(&format!("u{turn}")))
            .collect();
        assert_eq!(found, seen);
        assert!(prompt.starts_with("<|im_start|>system\nS"));
    }
}

#[test]
fn a_barge_in_keeps_the_users_turn_and_what_was_emitted() {
    let (session, read) = interrupted();
    let history = session.history();
    assert_eq!(history[0], json!({"role": "user", "content": "Count"}));
    let kept = history[1]["content"].as_str().unwrap();
    // Frames that waited in the sink were emitted too.
    assert!(
        kept.starts_with(&read) && kept.len() < read.len() + 40,
        "{kept}"
    );
    assert_eq!(session.says("Next").ok().spoken(), "Next");
}

#[test]
fn text_that_waited_for_its_sentence_to_end_was_not_emitted() {
    let session = Session::tiny(json!({"chunking": "sentence"}));
    let grammar = r#"root ::= "Well, " "a"{2000} "a"{1500}"#;
    let input = json!({"prompt": "Go", "grammar": grammar, "max_tokens": 3600});
    session.barge_in(input, |reply| !reply.frames.is_empty());
    assert_eq!(session.transcript(), ["user: Go", "assistant: Well, "]);
}

#[test]
fn heard_trims_the_reply_to_what_was_played() {
    let (session, _) = interrupted();
    assert!(
        session
            .command("heard", json!({"text": "One two"}))
            .frames
            .is_empty()
    );
    assert_eq!(session.transcript(), ["user: Count", "assistant: One two"]);
    assert!(
        session
            .prompt_for("Stop")
            .contains("assistant\nOne two<|im_end|>")
    );
    session.command("heard", json!({"text": ""})).ok();
    assert_eq!(session.transcript(), ["user: Count"]);
    session.says("Next").ok();
}

#[test]
fn a_full_context_drops_several_old_turns_at_once_and_keeps_the_system_prompt() {
    let system = "<|im_start|>system\nAlways be brief.<|im_end|>\n";
    let session = Session::tiny(json!({"context_size": 512, "system_prompt": "Always be brief."}));
    let (mut refills, mut kept) = (0, 0);
    for turn in 10..50 {
        let question = format!("question {turn}");
        assert!(session.prompt_for(&question).starts_with(system));
        let reply = session.json(dictated(&question, "answer")).ok().ended();
        assert_eq!(reply.spoken(), "answer");
        assert!(reply.stat("prompt_tokens") + reply.stat("completion_tokens") <= 512);

        let transcript = session.transcript();
        let turns: Vec<_> = transcript
            .iter()
            .filter(|line| !line.starts_with("system"))
            .collect();
        assert!(turns[0].starts_with("user: "));
        assert_eq!(turns[turns.len() - 2], &format!("user: {question}"));
        refills += usize::from(turns.len() <= kept);
        kept = turns.len();
    }
    assert!(
        (1..=10).contains(&refills),
        "old turns went {refills} times in 40 turns"
    );
    assert!(kept >= 6);
}

#[test]
fn calls_go_with_their_results_when_the_context_fills() {
    let tools = json!([{"name": "look", "kind": "return_value"}]);
    let session = Session::tiny(json!({"context_size": 1024, "tools": tools, "max_tokens": 4}));
    for turn in 0..12 {
        let reply = session.says(r#"<tool_call>{"name": "look", "arguments": {}}</tool_call>"#);
        let result = json!({"id": reply.one("tool_call")["id"], "content": format!("r{turn}")});
        session.command("tool_result", result).ok().ended();
        let history = session.history();
        assert_eq!(history[0]["role"], "user");
        for (index, result) in history
            .iter()
            .enumerate()
            .filter(|(_, it)| it["role"] == "tool")
        {
            assert_eq!(
                result["tool_call_id"],
                history[index - 1]["tool_calls"][0]["id"]
            );
        }
    }
    assert!(!session.transcript().contains(&"tool: r0".to_owned()));
}

#[test]
fn a_turn_that_cannot_fit_is_an_error_that_loses_nothing() {
    let session = Session::tiny(json!({"context_size": 256}));
    session.json(dictated("u1", "a1")).ok();
    let reply = session.text(&"x".repeat(300)).ended();
    assert_eq!(reply.one("error")["code"], "context_overflow");
    assert!(reply.error().contains("context_size"), "{}", reply.error());
    assert_eq!(session.transcript(), ["user: u1", "assistant: a1"]);
}

#[test]
fn a_reply_that_reaches_the_end_of_the_context_ends_the_turn() {
    let session =
        Session::tiny(json!({"context_size": 256, "max_tokens": 9999, "ignore_eos": true}));
    for _ in 0..3 {
        let reply = session.turn("Hi");
        assert_eq!(reply.one("turn_end")["finish_reason"], "length");
        assert!(reply.stat("completion_tokens") > 50);
    }
}

#[test]
fn a_large_max_tokens_does_not_empty_the_history() {
    let session = Session::tiny(json!({"context_size": 512, "max_tokens": 512}));
    session.json(dictated("u1", "a1")).ok();
    assert!(session.prompt_for("u2").contains("u1"));
}

#[test]
fn regenerate_answers_again_whatever_history_turns_is() {
    for history_turns in [0, 1] {
        let session = Session::tiny(json!({"history_turns": history_turns}));
        session.turn("One");
        let first = session.turn("Two");
        let again = session.command("regenerate", json!({})).ok().ended();
        assert_eq!(again.spoken(), first.spoken());
        assert_eq!(again.stat("prompt_tokens"), first.stat("prompt_tokens"));
        assert_eq!(session.history().len(), 2 * history_turns);
    }
}

#[test]
fn a_regenerate_that_fails_in_the_engine_keeps_the_old_reply() {
    let session = Session::tiny(json!({}));
    session.says("Old");
    let grammar = r#"root ::= "a" root "b" | "a" root "c""#;
    let exploding = json!({"grammar": grammar, "max_tokens": 100});
    let reply = session.command("regenerate", exploding).ended();
    assert!(reply.error().contains("ambiguous"));
    session.command("heard", json!({"text": "aaa"})).ok();
    assert_eq!(session.transcript(), ["user: Go", "assistant: Old"]);
}
