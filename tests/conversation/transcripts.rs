//! A recogniser's frames, and other nodes' frames, over a plain connection.

use serde_json::{Value, json};
use test_support::{Frame, Session, literal, merged};

fn agreeing() -> Session {
    Session::tiny(json!({"grammar": literal("Ok")}))
}

#[track_caller]
fn assert_silent(session: &Session, frame: Value) {
    let reply = session.json(frame.clone());
    assert!(reply.frames.is_empty(), "{frame} gave {reply:?}");
}

fn spoken(text: &str, id: u32) -> Value {
    json!({"text": text, "is_final": true, "utterance_id": id})
}

/// A final whose reply is interrupted before any of it is played.
fn say_unheard(session: &Session, frame: Value) {
    session.barge_in(frame, |reply| !reply.frames.is_empty());
    session.command("heard", json!({"text": ""})).ok();
}

#[test]
fn no_partial_is_answered_or_remembered() {
    let session = agreeing();
    for frame in [
        json!({"text": "what is the", "is_final": false}),
        json!({"text": "what is the", "is_partial": true, "temperature": "hot"}),
        json!({"type": "delta", "text": " the", "transcript": "what is the"}),
        json!({"type": "correction", "transcript": "what was the"}),
        json!({"type": "partial", "text": "what"}),
        json!({"text": "what", "eou": false}),
        json!({"text": "what", "eou_detected": false}),
    ] {
        assert_silent(&session, frame);
    }
    session.finish_work_ahead();
    assert_eq!(session.transcript(), [""; 0]);
}

#[test]
fn each_form_of_final_is_a_turn_whose_other_keys_are_not_params() {
    for flag in [
        json!({"type": "final"}),
        json!({"is_final": true}),
        json!({"is_partial": false}),
        json!({"eou": true}),
        json!({"eou_detected": true}),
    ] {
        let session = agreeing();
        assert_silent(&session, merged(flag.clone(), json!({"text": " "})));
        let frame = merged(flag, json!({"text": " Hi.", "max_tokens": 1, "stop": 7}));
        assert_eq!(session.json(frame).ok().ended().spoken(), "Ok");
        assert_eq!(session.transcript(), ["user: Hi.", "assistant: Ok"]);
    }
}

#[test]
fn pieces_add_up_to_the_turn() {
    for pieces in [
        ["turn on", "the lamp", ".", ""],
        [" turn on", " the la", "mp", "."],
    ] {
        let session = agreeing();
        for _ in 0..2 {
            for piece in &pieces[..3] {
                assert_silent(&session, json!({"text": piece, "eou_detected": false}));
            }
            let last = json!({"text": pieces[3], "eou_detected": true});
            session.json(last).ok().ended();
        }
        let turn = ["user: turn on the lamp.", "assistant: Ok"];
        assert_eq!(session.transcript(), [turn, turn].concat());
    }
}

#[test]
fn a_final_that_comes_twice_is_answered_once() {
    let session = agreeing();
    session.json(spoken("Turn on the lamp.", 4)).ok().ended();
    assert_silent(&session, spoken("Turn on the lamp.", 4));
    assert_silent(&session, spoken("turn on the lamp", 4));
    session.json(spoken("Turn on the lamp.", 5)).ok().ended();
    for _ in 0..2 {
        let unnumbered = json!({"text": "Yes.", "is_final": true});
        session.json(unnumbered).ok().ended();
    }
    assert_eq!(session.history().len(), 8);
}

#[test]
fn an_utterance_that_arrives_as_two_finals_is_one_turn() {
    for (second, turn) in [
        (spoken("In the hall.", 2), "Turn on the lamp. In the hall."),
        (spoken("in the hall", 1), "Turn on the lamp. in the hall"),
        (spoken("Turn on the lamp now.", 1), "Turn on the lamp now."),
        (spoken("Turn off the lamp.", 1), "Turn off the lamp."),
    ] {
        for history_turns in [json!(null), json!(1)] {
            let params = json!({"max_tokens": 3000, "history_turns": history_turns});
            let session = Session::tiny(params);
            say_unheard(&session, spoken("Turn on the lamp.", 1));
            let brief = json!({"grammar": literal("Ok")});
            session.command("set_sampling", brief).ok();
            session.json(merged(second.clone(), json!({"is_final": false})));
            session.finish_work_ahead();
            let reply = session.json(second.clone()).ok().ended();
            assert_eq!(reply.stat("ahead_tokens"), 2);
            assert_eq!(
                session.transcript(),
                [&format!("user: {turn}"), "assistant: Ok"]
            );
        }
    }
}

#[test]
fn a_final_after_a_reply_that_was_heard_is_a_new_turn() {
    let session =
        Session::tiny(json!({"grammar": literal(&"Well. ".repeat(99)), "max_tokens": 600}));
    session.barge_in(spoken("One.", 1), |reply| reply.spoken().len() > 5);
    session.command("heard", json!({"text": "Well"})).ok();
    say_unheard(&session, spoken("Two.", 2));
    assert_eq!(
        session.transcript(),
        ["user: One.", "assistant: Well", "user: Two."]
    );
}

#[test]
fn other_nodes_frames_are_passed_over_in_silence() {
    let session = agreeing();
    for frame in [
        json!({"kind": "affect_state"}),
        json!({"kind": "blendshapes", "arkit_52": [0.1]}),
        json!({"kind": "motion_intent", "prompt": "wave"}),
        json!({"type": "word_timing", "text": "hello"}),
        json!({"has_speech": true, "speech_probability": 0.9, "is_speech_start": true}),
        json!({"context": null}),
        json!({"__aux_port__": "set_steering", "payload": {"target_vad": [1, 0, 0], "alpha": 1}}),
    ] {
        assert_silent(&session, frame);
    }
    assert_eq!(session.transcript(), [""; 0]);
    for label in [json!({"type": "text"}), json!({"kind": "user_message"})] {
        let request = merged(label, json!({"text": "Hi"}));
        assert_eq!(session.json(request).ok().ended().spoken(), "Ok");
    }
}

#[test]
fn a_malformed_frame_names_its_fault_and_only_a_final_closes_a_turn() {
    let session = agreeing();
    for (frame, cause) in [
        (json!({"promt": "Hi"}), "`prompt`"),
        (json!({"type": "final"}), "`text` is missing"),
        (json!({"text": 7, "is_final": true}), "`text` is 7"),
        (
            json!({"type": "finall", "text": "Hi"}),
            "did you mean \"final\"",
        ),
    ] {
        let reply = session.json(frame).ended();
        assert!(reply.error().contains(cause), "{reply:?}");
    }
    for (frame, cause) in [
        (json!({"type": "delta", "text": "Hi"}), "`transcript`"),
        (json!({"text": "Hi", "is_final": "false"}), "`is_final`"),
    ] {
        let reply = session.json(frame);
        assert!(
            reply.error().contains(cause) && reply.frames.len() == 1,
            "{reply:?}"
        );
    }
    assert_eq!(session.transcript(), [""; 0]);
}

#[test]
fn text_on_the_json_channel_is_json() {
    let session = agreeing();
    let send = |text: &str| {
        session.send(Frame::Text(remotemedia_plugin_sdk::types::tag_text_str(
            text, "json",
        )))
    };
    assert!(
        send(r#"{"text": "H", "is_final": false}"#)
            .frames
            .is_empty()
    );
    send(r#"{"text": "Hi", "is_final": true}"#).ok().ended();
    assert!(send("{").error().contains("not JSON"));
    assert_eq!(session.transcript(), ["user: Hi", "assistant: Ok"]);
}

#[test]
fn set_system_augmentation_sets_the_context() {
    let session = agreeing();
    let payload = json!({"args": ["You feel calm."]});
    assert!(
        session
            .command("set_system_augmentation", payload)
            .frames
            .is_empty()
    );
    assert!(session.prompt_for("Hi").contains("You feel calm.\n\nHi"));
}

#[test]
fn pieces_that_never_end_are_bounded() {
    let session = agreeing();
    let piece = json!({"text": "word ".repeat(20_000), "eou_detected": false});
    let refusal = (0..20)
        .map(|_| session.json(piece.clone()))
        .find(|it| !it.frames.is_empty());
    assert_eq!(
        refusal.expect("a refusal").one("error")["code"],
        "too_large"
    );
    session
        .json(json!({"text": "Hi", "eou_detected": true}))
        .ok();
    assert_eq!(session.transcript(), ["user: Hi", "assistant: Ok"]);
}
