//! One conversation's trouble stays its own.

use serde_json::json;
use test_support::trial::{MEMORY_KINDS, Trial, filler, tapped};
use test_support::{Frame, Reply, merged};

use crate::decoded;

#[test]
fn a_stalled_reader_pauses_only_itself() {
    // With one slot, the stalled turn must even give up its cache.
    for (name, parallel) in MEMORY_KINDS
        .into_iter()
        .flat_map(|name| [(name, 1), (name, 2)])
    {
        let trial = Trial::new(
            name,
            merged(tapped(), json!({"backend": {"parallel": parallel}})),
        );
        let (stalled, other) = (trial.open_with(json!({"max_tokens": 150})), trial.open());
        let prompt = stalled.prompt_for("tell me all");
        let mut call = stalled
            .session
            .node
            .call(&Frame::Text("tell me all".into()));
        let first = call.next();
        other.checked_turn("one");
        other.checked_turn("two");
        let frames = first
            .into_iter()
            .chain(call)
            .collect::<Result<_, _>>()
            .unwrap();
        stalled.check(&prompt, &Reply { frames }.ok().ended());
    }
}

#[test]
fn the_turn_after_a_barge_in_is_right() {
    for name in MEMORY_KINDS {
        let chat = Trial::new(name, json!({"system_prompt": filler(0, 200)})).open();
        let endless = Frame::Json(json!({"text": "tell me all", "max_tokens": 2000}));
        assert_eq!(chat.session.node.call(&endless).take(5).count(), 5);
        assert!(
            chat.checked_turn("stop").stat("cached_tokens") >= 200,
            "{name}"
        );
    }
}

#[test]
fn a_dropped_call_stops_in_its_prompt() {
    for name in ["tiny-llama", "tiny-hybrid"] {
        let trial = Trial::new(name, json!({"max_tokens": 2}));
        let (chat, other) = (trial.open(), trial.open());
        let long = json!({"prompt": filler(0, 2000), "raw": true});
        let call = chat.session.node.call(&Frame::Json(long.clone()));
        other.session.turn("one");
        drop(call);
        // The node answers one call at a time, so the dropped one is over after this.
        chat.session.history();
        let again = chat.session.json(long).ok().ended();
        assert!(
            decoded(&again) > 128,
            "{name} went on with a prompt that nobody wanted"
        );
        chat.check(&filler(0, 2000), &again);
    }
}
