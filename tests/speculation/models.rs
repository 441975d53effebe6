//! Drafts from a small model, an MTP head and an EAGLE-3 head.

use serde_json::{Value, json};
use test_support::trial::{Trial, filler, steered, talk_at_once, tapped};
use test_support::{Frame, merged, model};

use crate::drafts;

fn from_file(kind: &str, name: &str) -> Value {
    json!({"kind": kind, "draft_model_path": model(name)})
}

/// Each target with a drafter that is right some of the time.
fn pairs() -> [(&'static str, Value); 4] {
    [
        ("tiny-llama", from_file("draft", "tiny-llama-draft")),
        ("tiny-llama", from_file("eagle3", "tiny-eagle3")),
        ("tiny-mtp", json!({"kind": "mtp"})),
        ("tiny-mtp", from_file("mtp", "tiny-mtp")),
    ]
}

fn trial(target: &str, speculative: Value, params: Value) -> Trial {
    let usual =
        json!({"speculative": speculative, "max_tokens": 80, "system_prompt": filler(0, 100)});
    Trial::new(target, merged(merged(tapped(), usual), params))
}

#[track_caller]
fn assert_partly_right(reply: &test_support::Reply, about: &Value) {
    let (drafted, accepted) = drafts(reply);
    assert!(
        0 < accepted && accepted < drafted,
        "{about}: {accepted} of {drafted}"
    );
    // Drafts went on to the end of the reply: no step was without one, but for the first and last.
    assert!(
        drafted / 3 + accepted + 6 >= reply.stat("completion_tokens"),
        "{about}: {accepted} of {drafted}"
    );
}

#[test]
fn drafts_change_nothing_over_turns_and_rollbacks() {
    for (target, speculative) in pairs() {
        for steering in [json!({}), steered(0, "response")] {
            let chat = trial(target, speculative.clone(), steering).open();
            assert_partly_right(&chat.checked_turn("one"), &speculative);
            assert_partly_right(&chat.checked_turn("two"), &speculative);
            chat.session.command("rollback", json!({})).ok();
            chat.session.command("partial", json!({"text": "thr"})).ok();
            assert_partly_right(&chat.checked_turn("three"), &speculative);
        }
    }
}

#[test]
fn drafts_change_nothing_in_batches_and_after_eviction() {
    for (target, speculative) in pairs() {
        let trial = trial(
            target,
            speculative.clone(),
            json!({"backend": {"parallel": 3}}),
        );
        let company: Vec<_> = (0..5).map(|_| trial.open()).collect();
        for reply in [1, 2]
            .into_iter()
            .flat_map(|seed| talk_at_once(&company, seed))
        {
            assert!(
                drafts(&reply).0 >= 40,
                "{speculative}: {:?}",
                drafts(&reply)
            );
        }
    }
}

#[test]
fn a_model_that_drafts_for_itself_is_always_right() {
    // Any miss would mean that the drafter's cache had strayed from the text.
    for name in test_support::trial::MEMORY_KINDS {
        let trial = trial(
            name,
            from_file("draft", name),
            json!({"backend": {"parallel": 1}}),
        );
        let (first, second) = (trial.open(), trial.open());
        for chat in [&first, &second, &first] {
            let (drafted, accepted) = drafts(&chat.checked_turn("go on"));
            assert!(
                drafted >= 50 && accepted == drafted,
                "{name}: {accepted} of {drafted}"
            );
        }
    }
}

#[test]
fn an_unrelated_drafter_of_any_memory_kind_changes_nothing() {
    for (target, drafter) in [
        ("tiny-swa", "tiny-mamba"),
        ("tiny-mamba", "tiny-hybrid"),
        ("tiny-hybrid", "tiny-swa"),
    ] {
        let chat = trial(target, from_file("draft", drafter), json!({})).open();
        for words in ["one", "two"] {
            assert!(drafts(&chat.checked_turn(words)).0 >= 60, "{drafter}");
        }
    }
}

#[test]
fn auto_gives_up_a_draft_model_that_is_wrong() {
    let drafted = |kind| {
        drafts(
            &trial("tiny-llama", from_file(kind, "tiny-q1_0"), json!({}))
                .open()
                .checked_turn("go"),
        )
        .0
    };
    let (auto, eager) = (drafted("auto"), drafted("draft"));
    assert!(0 < auto && 4 * auto < eager, "{auto} and {eager}");
}

#[test]
fn the_limits_of_a_draft_hold() {
    for (target, speculative) in pairs() {
        let run = |limits| {
            drafts(
                &trial(target, merged(speculative.clone(), limits), json!({}))
                    .open()
                    .checked_turn("go"),
            )
        };
        let (drafted, accepted) = run(json!({"n_max": 1}));
        assert!(drafted > 0 && drafted + accepted < 80, "{speculative}");
        let (sure, _) = run(json!({"p_min": 0.999}));
        assert!(sure < run(json!({})).0 / 2, "{speculative}: {sure}");
        let (long, _) = run(json!({"n_max": 5, "n_min": 5}));
        assert!(long > 0 && long % 5 == 0, "{speculative}: {long}");
    }
}

#[test]
fn mtp_has_a_short_form() {
    let params = json!({"speculative": {}, "mtp": {"enabled": true, "n_max": 2}});
    assert!(drafts(&Trial::new("tiny-mtp", params).open().checked_turn("go")).0 >= 16);
}

#[test]
fn drafting_goes_on_after_an_image_and_after_a_load() {
    // A picture of one grey pixel.
    let image = "data:image/png;base64,iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNoAAAAggCBd81ytgAAAABJRU5ErkJggg==";
    let parts = json!([{"type": "image_url", "image_url": {"url": image}}, {"type": "text", "text": "what"}]);
    for (target, speculative) in pairs() {
        let folder = tempfile::tempdir().unwrap();
        let params =
            json!({"mmproj_path": model("tiny-vision-mmproj"), "state_dir": folder.path()});
        let talk = |speculative: &Value| {
            let open = || {
                trial(target, speculative.clone(), params.clone())
                    .open()
                    .session
            };
            let (saved, loaded) = (open(), open());
            saved.turn("one");
            saved.command("save", json!({"name": "talk"})).ok();
            loaded.command("load", json!({"name": "talk"})).ok();
            [
                loaded.turn("two"),
                loaded.send(Frame::Json(json!({"content": parts}))).ok(),
            ]
        };
        for (reply, plain) in talk(&speculative).iter().zip(talk(&json!({"kind": "off"}))) {
            assert_eq!(reply.spoken(), plain.spoken(), "{speculative}");
            assert_partly_right(reply, &speculative);
        }
    }
}

#[test]
fn distilgpt2_drafts_for_gpt2() {
    let params = json!({"speculative": from_file("draft", "distilgpt2"), "max_tokens": 16, "context_size": 256});
    let chat = Trial::new("gpt2", params).open();
    let prompt = "The president of the United";
    let reply = chat
        .session
        .json(json!({"prompt": prompt, "raw": true}))
        .ok();
    chat.check(prompt, &reply);
    assert!(drafts(&reply).1 >= 4, "{:?}", drafts(&reply));
}
