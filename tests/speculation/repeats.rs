//! Drafts from repeats and from syntax that a grammar fixes.

use serde_json::{Value, json};
use test_support::trial::{MEMORY_KINDS, Trial, filler, steered, tapped};
use test_support::{literal, merged};

use crate::drafts;

fn kind(name: &str) -> Value {
    json!({"speculative": {"kind": name}})
}

#[test]
fn right_and_wrong_ngram_drafts_change_nothing() {
    for name in MEMORY_KINDS {
        for extra in [
            json!({}),
            steered(0, "response"),
            json!({"temperature": 0.7, "seed": 9, "repeat_penalty": 1.1}),
        ] {
            let params = merged(merged(tapped(), kind("ngram")), json!({"max_tokens": 120}));
            let chat = Trial::new(name, merged(params, extra)).open();
            let replies = [1, 2].map(|seed| drafts(&chat.checked_turn(&filler(seed, 60))));
            let (drafted, accepted) = (replies[0].0 + replies[1].0, replies[0].1 + replies[1].1);
            assert!(0 < accepted && accepted < drafted, "{name}: {replies:?}");
        }
    }
}

#[test]
fn auto_drafts_a_quotation() {
    let line = "The ferry left the harbour at dawn, and the gulls followed it out to sea.";
    let chat = Trial::new(
        "distilgpt2",
        merged(kind("auto"), json!({"max_tokens": 16, "context_size": 256})),
    )
    .open();
    let prompt = format!("{line} {line} The ferry left");
    let reply = chat
        .session
        .json(json!({"prompt": prompt, "raw": true}))
        .ok();
    chat.check(&prompt, &reply);
    assert!(
        drafts(&reply).1 >= 10,
        "{:?} in {}",
        drafts(&reply),
        reply.spoken()
    );
}

#[test]
fn auto_backs_off_where_drafts_are_wrong() {
    let wasted = |name| {
        let params = json!({"max_tokens": 300, "temperature": 5, "seed": 1});
        let (drafted, accepted) = drafts(
            &Trial::new("tiny-llama", merged(kind(name), params))
                .open()
                .checked_turn("go"),
        );
        drafted - accepted
    };
    let (eager, auto) = (wasted("ngram"), wasted("auto"));
    assert!(eager > 300 && 20 * auto < eager, "{eager} and {auto}");
}

#[test]
fn drafted_tokens_past_the_end_token_are_not_kept() {
    // The prompt holds the reply, its end token and what followed, and all of that is drafted.
    let grammar = r#"root ::= ("x" | "y") "es it is" ("." | "!")"#;
    for name in MEMORY_KINDS {
        let params = json!({"grammar": grammar, "logit_bias": {"120": 100, "46": 50}, "speculative": {"kind": "ngram", "n_min": 12}});
        let chat = Trial::new(name, merged(tapped(), params)).open();
        chat.checked_turn("is it");
        for _ in 0..2 {
            let reply = chat.checked_turn("is it");
            let (drafted, accepted) = drafts(&reply);
            assert!(
                accepted > 0 && drafted > reply.stat("completion_tokens"),
                "{name}: {drafted}, {accepted}"
            );
        }
    }
}

#[test]
fn a_draft_stops_at_the_token_limit_and_at_the_end_of_the_context() {
    let text = filler(0, 400);
    for name in MEMORY_KINDS {
        let params = json!({"grammar": literal(&text), "context_size": 256, "batch_size": 8});
        let trial = Trial::new(name, merged(merged(tapped(), kind("ngram")), params));
        for max_tokens in [1, 2, 10, 400] {
            let reply = trial
                .open_with(json!({"max_tokens": max_tokens}))
                .checked_turn("go");
            let room = 256 - reply.stat("prompt_tokens");
            assert_eq!(
                reply.stat("completion_tokens"),
                room.min(max_tokens),
                "{name}"
            );
            assert_eq!(reply.one("turn_end")["finish_reason"], "length");
            assert_eq!(drafts(&reply).1 > 0, max_tokens > 2, "{name}");
        }
    }
}

#[test]
fn the_fixed_syntax_of_a_tool_call_is_drafted() {
    let parameters = json!({
        "type": "object",
        "properties": {"compartment_colour": {"enum": ["red", "green"]}},
        "required": ["compartment_colour"],
        "additionalProperties": false,
    });
    let tools = json!([{"name": "unlock_compartment", "description": "Unlocks.", "parameters": parameters}]);
    let params = json!({"tools": tools, "tool_choice": "required", "parallel_tool_calls": false, "max_tokens": 200});
    let draft_model = json!({"speculative": {"kind": "draft", "draft_model_path": test_support::model("tiny-llama-draft")}});
    let call = |drafting| {
        Trial::new("tiny-llama", merged(params.clone(), drafting))
            .open()
            .session
            .turn("open")
    };
    let plain = call(kind("off"));
    assert_eq!(drafts(&plain), (0, 0));
    for drafting in [kind("auto"), draft_model] {
        let reply = call(drafting);
        assert_eq!(
            reply.one("tool_call")["args"],
            plain.one("tool_call")["args"]
        );
        let tokens = reply.stat("completion_tokens");
        assert_eq!(tokens, plain.stat("completion_tokens"));
        assert!(
            3 * drafts(&reply).1 > tokens,
            "{:?} of {tokens}",
            drafts(&reply)
        );
    }
}
