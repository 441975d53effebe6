//! The user's words are decoded as they come, and leave no trace until they are final.

use std::thread::sleep;
use std::time::Duration;

use serde_json::json;
use test_support::merged;
use test_support::trial::{Conversation, MEMORY_KINDS, Trial, filler, steered, tapped};

use crate::{TURN_MARKUP, decoded};

fn after_one_turn(name: &str, params: serde_json::Value) -> Conversation {
    let params = merged(
        merged(tapped(), json!({"system_prompt": filler(0, 200)})),
        params,
    );
    let chat = Trial::new(name, params).open();
    chat.session.turn(&filler(1, 100));
    chat
}

fn hear(chat: &Conversation, words: &str, waits: bool) {
    let reply = chat.session.command("partial", json!({"text": words}));
    assert!(reply.frames.is_empty(), "{:?}", reply.frames);
    if waits {
        chat.session.finish_work_ahead();
    }
}

#[test]
fn a_final_text_that_adds_a_word_decodes_only_that_word() {
    let words = filler(2, 150);
    for name in MEMORY_KINDS {
        let chat = after_one_turn(name, json!({}));
        hear(&chat, &words[..70], false);
        hear(&chat, &format!("{words} so"), true);
        let reply = chat.checked_turn(&format!("{words} so now"));
        assert!(decoded(&reply) <= TURN_MARKUP, "{name}");
    }
}

#[test]
fn a_final_text_that_equals_the_partial_gives_the_same_reply() {
    for name in MEMORY_KINDS {
        for params in [
            json!({}),
            steered(0, "response"),
            json!({"temperature": 0.9, "seed": 5}),
        ] {
            let chat = after_one_turn(name, params);
            for waits in [false, true] {
                hear(&chat, "is it far", waits);
                chat.checked_turn("is it far");
            }
        }
    }
}

#[test]
fn a_revision_costs_the_words_of_this_turn_at_most() {
    for name in MEMORY_KINDS {
        for seed in 0..3 {
            // Each job is cut off at another point. The bound holds wherever that is.
            let mut random = fastrand::Rng::with_seed(seed);
            let chat = after_one_turn(name, json!({"context_size": 1024}));
            let misheard = filler(2, 120);
            let growing = [20, 40, 60, 80, 100, 120].map(|end| misheard[..end].to_owned());
            for words in growing.into_iter().chain([filler(3, 30)]) {
                sleep(Duration::from_micros(random.u64(..200 << (3 * seed))));
                hear(&chat, &words, random.bool());
            }
            let reply = chat.checked_turn(&filler(4, 30));
            let decoded = decoded(&reply);
            assert!(decoded <= 30 + 24 + 2 * TURN_MARKUP, "{name}: {decoded}");
        }
    }
}

#[test]
fn a_final_that_cuts_a_guess_short_leaves_a_recurrent_state_whole() {
    for name in ["tiny-hybrid", "tiny-mamba"] {
        let chat = after_one_turn(name, json!({"history_turns": 1}));
        for round in 0..8 {
            // The pauses spread the finals over the guess. The reply is right wherever one falls.
            hear(&chat, &filler(10 + round, 60), false);
            sleep(Duration::from_micros(500 << round));
            chat.checked_turn(&filler(20 + round, 20));
        }
    }
}

#[test]
fn nothing_is_dispatched_or_remembered_before_the_final_text() {
    let call = r#"<tool_call>{"name":"ring","arguments":{}}</tool_call>"#;
    let tools =
        json!([{"name": "ring", "description": "Rings.", "parameters": {"type": "object"}}]);
    let params = json!({"tools": tools, "grammar": test_support::literal(call), "max_tokens": 80});
    let chat = Trial::new("tiny-llama", params).open();
    hear(&chat, "ring the bell", true);
    assert_eq!(chat.session.history(), Vec::<serde_json::Value>::new());
    assert_eq!(
        chat.session.turn("ring the bell").one("tool_call")["tool"],
        "ring"
    );

    hear(&chat, "never said", true);
    chat.session.turn("again");
    assert!(
        !json!(chat.session.history())
            .to_string()
            .contains("never said")
    );
}

#[test]
fn a_change_after_a_partial_is_not_answered_from_before_it() {
    let chat = after_one_turn("tiny-hybrid", json!({}));
    for (command, payload) in [
        ("system_prompt", json!({"text": filler(5, 60)})),
        ("context", json!({"text": "it rains"})),
        ("rollback", json!({})),
    ] {
        hear(&chat, "is it far", true);
        chat.session.command(command, payload).ok();
        chat.checked_turn("is it far");
    }
}
