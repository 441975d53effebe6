//! A prefix is computed once, whatever the model remembers of it.

use serde_json::json;
use test_support::trial::{MEMORY_KINDS, Trial, filler, steered, tapped};
use test_support::{cache_dir, llama_completion, merged, model};

use crate::{TURN_MARKUP, decoded};

#[test]
fn a_cached_turn_says_what_llama_completion_says() {
    for name in MEMORY_KINDS {
        let chat = Trial::new(name, json!({"system_prompt": filler(0, 200)})).open();
        chat.session.turn("one");
        chat.session.turn("two");

        let prompt = chat.prompt_for("three");
        let reply = chat.session.turn("three");
        assert!(reply.stat("cached_tokens") > 250, "{name}");
        let spoken = reply.spoken();
        let fixed = "-n 24 -c 1024 -t 1 --temp 0 -ctk f32 -ctv f32 -fa off -no-cnv --no-display-prompt --no-escape";
        let expected =
            llama_completion(fixed.split(' ').chain(["-m", &model(name), "-p", &prompt]));
        assert_eq!(spoken.trim(), expected.trim(), "{name}");
    }
}

#[test]
fn a_later_turn_decodes_only_its_own_words() {
    for name in MEMORY_KINDS {
        let chat = Trial::new(
            name,
            merged(tapped(), json!({"system_prompt": filler(0, 300)})),
        )
        .open();
        chat.checked_turn(&filler(1, 40));
        for turn in 2..6 {
            let reply = chat.checked_turn(&filler(turn, 40));
            // History may trim the last reply, which is then decoded again.
            assert!(
                decoded(&reply) <= 40 + 24 + 2 * TURN_MARKUP,
                "{name}: {}",
                decoded(&reply)
            );
        }
    }
}

#[test]
fn conversations_share_their_system_prompt_and_nothing_after_it() {
    for name in MEMORY_KINDS {
        let trial = Trial::new(
            name,
            merged(tapped(), json!({"system_prompt": filler(0, 200)})),
        );
        let first = trial.open();
        // Long enough to push the system prompt out of a sliding window's cache.
        first.checked_turn(&filler(1, 900));
        let second = trial.open();
        let prompt = second.prompt_for("two");
        let messages = json!([{"role": "user", "content": "two"}]);
        let reply = second.session.json(json!({"messages": messages})).ok();
        second.check(&prompt, &reply);
        assert!(
            decoded(&reply) <= TURN_MARKUP,
            "{name}: {}",
            decoded(&reply)
        );
        first.checked_turn("three");
    }
}

#[test]
fn the_system_prompt_is_ready_before_the_first_turn() {
    for name in MEMORY_KINDS {
        let chat = Trial::new(name, json!({"system_prompt": filler(0, 300)})).open();
        chat.session.finish_work_ahead();
        assert!(
            decoded(&chat.checked_turn("hello")) <= TURN_MARKUP,
            "{name}"
        );
    }
}

#[test]
fn going_back_keeps_the_turns_before() {
    for name in MEMORY_KINDS {
        let chat = Trial::new(
            name,
            merged(tapped(), json!({"system_prompt": filler(0, 300)})),
        )
        .open();
        chat.session.turn(&filler(1, 200));
        let prompt = chat.prompt_for(&filler(2, 900));
        chat.session.turn(&filler(2, 900));

        let again = chat.session.command("regenerate", json!({})).ok().ended();
        chat.check(&prompt, &again);
        assert!(
            decoded(&again) <= TURN_MARKUP,
            "{name}: {}",
            decoded(&again)
        );

        let heard: String = again.spoken().trim().chars().take(5).collect();
        chat.session.command("heard", json!({"text": heard})).ok();
        assert!(
            decoded(&chat.checked_turn("go on")) <= 2 * TURN_MARKUP + 10,
            "{name}"
        );

        chat.session.command("rollback", json!({"turns": 2})).ok();
        assert!(
            chat.checked_turn("instead").stat("cached_tokens") >= 500,
            "{name}"
        );

        chat.session.command("reset", json!({})).ok();
        assert!(
            chat.checked_turn("anew").stat("cached_tokens") >= 300,
            "{name}"
        );
    }
}

#[test]
fn idle_time_does_not_cut_what_the_next_turn_may_repeat() {
    let params = json!({"history_turns": 0, "system_prompt": filler(0, 100)});
    let chat = Trial::new("tiny-llama", params).open();
    chat.session.turn(&filler(1, 100));
    chat.session.finish_work_ahead();
    assert_eq!(decoded(&chat.checked_turn(&filler(1, 100))), 1);
}

#[test]
fn a_template_that_rewrites_the_last_reply_costs_only_that_reply() {
    // Qwen3 opens a reply with an empty think block, and drops the block from earlier replies.
    let template = cache_dir().join("templates/qwen3.jinja");
    for name in MEMORY_KINDS {
        let params = json!({"chat_template_file": template, "tool_choice": "none", "system_prompt": filler(0, 300)});
        let chat = Trial::new(name, merged(tapped(), params)).open();
        let mut previous = chat.prompt_for(&filler(1, 100));
        let mut previous_tokens = chat.checked_turn(&filler(1, 100)).stat("prompt_tokens");
        for turn in 2..5 {
            let prompt = chat.prompt_for(&filler(turn, 100));
            assert!(!prompt.starts_with(&previous));
            let reply = chat.checked_turn(&filler(turn, 100));
            assert!(
                reply.stat("cached_tokens") + 2 * TURN_MARKUP >= previous_tokens,
                "{name}"
            );
            (previous, previous_tokens) = (prompt, reply.stat("prompt_tokens"));
        }
    }
}

#[test]
fn cells_are_reused_only_under_the_steering_that_made_them() {
    for name in MEMORY_KINDS {
        let trial = Trial::new(
            name,
            merged(tapped(), json!({"system_prompt": filler(0, 100)})),
        );
        let mut replies = Vec::new();
        for steering in [
            json!({}),
            steered(0, "all"),
            steered(1, "all"),
            steered(0, "response"),
        ] {
            let chat = trial.open_with(steering);
            replies.push(chat.checked_turn("one").spoken());
            assert!(
                chat.checked_turn("two").stat("cached_tokens") >= 100,
                "{name}"
            );
        }
        replies.dedup();
        assert_eq!(replies.len(), 4, "steering must change what {name} says");
    }
}

#[test]
fn a_full_context_drops_old_turns_and_stays_right() {
    for name in MEMORY_KINDS {
        let params =
            json!({"context_size": 512, "batch_size": 48, "system_prompt": filler(0, 100)});
        let chat = Trial::new(name, merged(tapped(), params)).open();
        chat.checked_turn("hello");
        for turn in 1..7 {
            assert!(
                chat.checked_turn(&filler(turn, 70)).stat("cached_tokens") >= 100,
                "{name}"
            );
        }
        assert!(chat.session.history().len() < 14);
    }
}

#[test]
fn a_quantized_cache_is_shared_and_restored_too() {
    for (name, kind) in [
        ("tiny-llama", "q8_0"),
        ("tiny-swa", "q4_0"),
        ("tiny-hybrid", "q8_0"),
    ] {
        let backend = json!({"cache_type_k": kind, "cache_type_v": kind, "parallel": 1});
        let params = json!({"system_prompt": filler(0, 200), "max_tokens": 4, "backend": backend});
        let [exact, quantized] = [
            json!({"max_tokens": 4, "system_prompt": filler(0, 200)}),
            params,
        ]
        .map(|params| Trial::new(name, merged(tapped(), params)));
        let (first, second) = (quantized.open(), quantized.open());
        let state = |reply: &test_support::Reply| reply.tensors().remove(0).values;
        let before = state(&first.session.turn("one"));
        assert!(second.session.turn("two").stat("cached_tokens") >= 200);
        let again = first.session.command("regenerate", json!({})).ok();
        assert!(decoded(&again) <= TURN_MARKUP);
        assert!(
            test_support::cosine(&before, &state(&again)) > 0.999,
            "{name}"
        );

        let likeness = test_support::cosine(&before, &state(&exact.open().session.turn("one")));
        assert!(
            likeness > 0.7 && likeness < 1.0 - 1e-7,
            "{name} at {kind}: {likeness}"
        );
    }
}

#[test]
fn gemma3_goes_back_past_its_window() {
    let story = "The ferry left the harbour at dawn, and the gulls followed it out to sea. ";
    let params = json!({"max_tokens": 4, "context_size": 2048, "batch_size": 128, "backend": {"threads": 2}});
    let chat = Trial::new("gemma3", params).open();
    let first = chat.session.turn(&format!(
        "{}Name the capital of France in one word.",
        story.repeat(8)
    ));

    let long = chat.session.turn(&story.repeat(48));
    assert!(
        decoded(&long) > 512 + 256,
        "the first turn must leave the window's cache"
    );
    assert!(decoded(&chat.session.turn("Thanks.")) < 24);

    chat.session.command("rollback", json!({"turns": 2})).ok();
    let reply = chat.checked_turn("And of Italy?");
    assert!(reply.stat("cached_tokens") + 8 >= first.stat("prompt_tokens"));
}
