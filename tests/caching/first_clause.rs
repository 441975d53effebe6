//! The reply is ready when the user stops.

use serde_json::{Value, json};
use test_support::trial::{MEMORY_KINDS, Trial, filler, steered};
use test_support::{Reply, Session, literal};

use crate::{TURN_MARKUP, decoded};

fn hear(session: &Session, text: &str) {
    session.json(json!({"text": text, "is_final": false})).ok();
    session.finish_work_ahead();
}

fn finish(session: &Session, text: &str) -> Reply {
    (session.json(json!({"text": text, "is_final": true})).ok()).ended()
}

fn was_ready(reply: &Reply) -> bool {
    decoded(reply) == 0 && reply.stat("ahead_tokens") > 0
}

#[test]
fn partial_match_decides_whether_the_draft_serves() {
    for (mode, for_transcript, for_text) in [
        ("auto", true, false),
        ("words", true, true),
        ("exact", false, false),
    ] {
        let session = Session::tiny(json!({"partial_match": mode}));
        hear(&session, "is it far");
        assert_eq!(was_ready(&finish(&session, "Is it far?")), for_transcript);
        session.command("partial", json!({"text": "is it far"}));
        session.finish_work_ahead();
        assert_eq!(was_ready(&session.turn("Is it far?")), for_text);
        hear(&session, "is it 35");
        assert!(!was_ready(&finish(&session, "is it 3.5")));

        let said: Vec<_> = session.transcript().into_iter().step_by(2).collect();
        assert_eq!(
            said,
            ["user: Is it far?", "user: Is it far?", "user: is it 3.5"]
        );
    }
}

#[test]
fn the_turn_after_a_draft_that_served_by_its_words_sees_the_final_text() {
    for name in MEMORY_KINDS {
        let chat = Trial::new(name, json!({"system_prompt": filler(0, 200)})).open();
        hear(&chat.session, "is it far");
        assert!(was_ready(&finish(&chat.session, "Is it far?")), "{name}");
        assert!(chat.prompt_for("And?").contains("Is it far?"));
        assert!(
            chat.checked_turn("And?").stat("cached_tokens") > 200,
            "{name}"
        );
    }
}

#[test]
fn the_whole_first_clause_is_drafted_and_no_more() {
    let clause = "If you take the early boat from the north pier, ";
    let text = format!("{clause}you will be there by noon and can have lunch.");
    let say = format!(r#"<tool_call>{{"name":"say","arguments":{{"text":"{text}"}}}}</tool_call>"#);
    for written in [&text, &say] {
        let session = Session::tiny(json!({
            "grammar": literal(written),
            "max_tokens": 200,
            "active_tools": ["say"],
            "speculative": {"kind": "off"},
        }));
        hear(&session, "how long");
        let reply = finish(&session, "How long?");
        let clause_end = written.find("you will").unwrap();
        assert_eq!(reply.stat("ahead_tokens"), clause_end as u64 + 1);
        assert_eq!(reply.spoken().trim(), text);
    }
}

#[test]
fn a_revision_decodes_only_what_had_not_settled() {
    let start = filler(2, 150);
    for name in MEMORY_KINDS {
        let chat = Trial::new(name, json!({"system_prompt": filler(0, 200)})).open();
        hear(&chat.session, &format!("{start} {}", filler(3, 60)));
        hear(&chat.session, &format!("{start} or {}", filler(4, 60)));
        let reply = chat.checked_turn(&format!("{start} now"));
        assert!(
            decoded(&reply) <= TURN_MARKUP,
            "{name}: {}",
            decoded(&reply)
        );
    }
}

#[test]
fn a_full_stop_that_gives_way_to_more_words_costs_nothing() {
    let start = filler(2, 150).replace('.', "x");
    let chat = Trial::new("tiny-hybrid", json!({})).open();
    hear(&chat.session, &format!("{start}."));
    assert!(decoded(&chat.checked_turn(&format!("{start} now."))) <= TURN_MARKUP);
}

#[test]
fn the_reply_to_a_revised_partial_is_tried_as_a_draft() {
    // Only a reply that runs alone is drafted, so this size gives the test its own engine.
    let session = Session::greedy(
        test_support::GENERATION,
        "smollm2-q4_0",
        json!({"max_tokens": 7, "context_size": 1001}),
    );
    hear(&session, "What is the capital of France then?");
    let reply = finish(&session, "What is the capital of France?");
    assert!(reply.spoken().starts_with("The capital of France is"));
    assert!(reply.stat("draft_accepted") >= 4, "{reply:?}");
}

#[test]
fn commands_that_change_nothing_leave_the_draft() {
    let chat = Trial::new("tiny-llama", steered(0, "response")).open();
    let session = &chat.session;
    session
        .command("context", json!({"text": "It rains."}))
        .ok();
    hear(session, "is it far");
    // No pause follows, so a draft that was started again would not be ready.
    let unchanged: [(&str, Value); 8] = [
        ("dance", json!({})),
        ("context", json!({"text": "It rains."})),
        ("set_system_augmentation", json!({"args": ["It rains."]})),
        ("system_prompt", json!({"text": ""})),
        ("set_sampling", json!({"temperature": 0})),
        ("coefficients", json!({"mood": 1})),
        ("rollback", json!({"turns": 0})),
        ("enable_tool", json!({"name": "nothing"})),
    ];
    for (name, payload) in unchanged {
        session.command(name, payload);
        let info = session.command("info", json!({}));
        assert_eq!(info.one("info")["working_ahead"], false, "{name}");
    }
    assert!(was_ready(&finish(session, "is it far")));
}

#[test]
fn a_change_in_mid_utterance_drafts_again() {
    let chat = Trial::new("tiny-hybrid", steered(0, "response")).open();
    hear(&chat.session, "is it far");
    chat.session
        .command("context", json!({"text": "It rains."}));
    chat.session.command("coefficients", json!({"mood": -1}));
    chat.session.finish_work_ahead();
    let reply = finish(&chat.session, "is it far");
    assert!(was_ready(&reply));
    let again = chat.session.command("regenerate", json!({}));
    assert_eq!(reply.spoken(), again.spoken());
}

#[test]
fn a_flood_of_partials_leaves_no_trace() {
    let chat = Trial::new("tiny-hybrid", json!({"system_prompt": filler(0, 200)})).open();
    for seed in 0..500 {
        let frame = json!({"text": filler(seed, 20 + seed % 300), "is_final": false});
        assert!(chat.session.json(frame).frames.is_empty());
    }
    chat.checked_turn("hello");
    assert_eq!(chat.session.history().len(), 2);
}
