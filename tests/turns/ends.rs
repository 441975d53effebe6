//! When the user has finished.

use serde_json::{Value, json};
use test_support::{GENERATION, Session, merged};

use crate::line;
use crate::line::Line;

fn smollm2(params: Value) -> Session {
    Session::greedy(
        GENERATION,
        "smollm2-360m",
        merged(json!({"max_tokens": 12}), params),
    )
}

fn probability(session: &Session, text: &str) -> f64 {
    let reply = session.command("end_of_turn", json!({"text": text}));
    assert_eq!(reply.frames.len(), 1, "{reply:?}");
    reply.one("end_of_turn")["probability"].as_f64().unwrap()
}

#[test]
fn the_model_tells_finished_words_from_unfinished_ones() {
    let session = smollm2(json!({}));
    for text in [
        "What is the capital of Germany?",
        "please move my booking to friday afternoon",
        "Thank you.",
    ] {
        assert!(probability(&session, text) > 0.5, "{text}");
    }
    for text in [
        "What is the capital of.",
        "i would like to",
        "Can you tell me the",
        "So I was thinking...",
    ] {
        assert!(probability(&session, text) < 0.2, "{text}");
    }
    assert_eq!(session.history(), [] as [Value; 0]);

    let before = probability(&session, "savings");
    session.command(
        "speak",
        json!({"text": "Which account do you mean, checking or savings?"}),
    );
    assert!(probability(&session, "savings") > before.max(0.5));
}

#[test]
fn a_hesitation_is_waited_out_and_a_whole_question_is_not() {
    let mut line = Line::new(smollm2(json!({"turn_taking": true})));
    line.says("What is the capital of")
        .silence(900)
        .says("Germany?");
    assert_eq!(line.outline(), [""; 0]);
    let reply = line.answer().ok().ended();
    let turn = reply.one("user_turn");
    assert_eq!(turn["text"], "What is the capital of Germany?");
    assert_eq!(turn["is_speech_end"], true);
    assert!(
        (200..=400).contains(&turn["silence_ms"].as_u64().unwrap()),
        "{turn}"
    );
    assert!(reply.spoken().contains("Berlin"), "{reply:?}");
    assert_eq!(
        line.session.transcript()[0],
        "user: What is the capital of Germany?"
    );
}

#[test]
fn work_ahead_gives_the_commands_probability_on_every_kind_of_model_and_template() {
    let models = ["tiny-llama", "tiny-swa", "tiny-hybrid", "tiny-mamba"];
    for (model, template) in models
        .into_iter()
        .zip(["chatml", "gemma", "llama3", "mistral"])
    {
        let params = json!({"turn_taking": true, "chat_template": template, "max_tokens": 2});
        let mut line = Line::new(Session::greedy(GENERATION, model, params.clone()));
        line.speech(600)
            .partial("is it")
            .session
            .finish_work_ahead();
        line.partial("is it the end").session.finish_work_ahead();
        let reply = line.last("Is it the end, user?").answer().ok();
        let ahead = reply.one("user_turn")["probability"].as_f64().unwrap();

        let fresh = Session::greedy(GENERATION, model, params);
        let asked = probability(&fresh, "Is it the end, user?");
        assert!(
            (ahead / asked - 1.0).abs() < 0.02,
            "{model}: {ahead} and {asked}"
        );
        // Work ahead changes what is cached, and so how the next answer is rounded.
        let once_idle = |words| {
            fresh.finish_work_ahead();
            probability(&fresh, words)
        };
        assert_eq!(
            once_idle("Is it the end, user"),
            once_idle("Is it the end, user!")
        );
        assert_ne!(asked, once_idle("Is it the end"));
    }
}

#[test]
fn the_reply_that_was_drafted_during_the_wait_is_the_one_given() {
    let mut line = line("Yes, it is.", json!({}));
    line.says("Is it?").session.finish_work_ahead();
    assert!(line.answer().stat("ahead_tokens") > 0);
}

#[test]
fn another_detectors_opinion_moves_the_wait() {
    let session = || Line::new(smollm2(json!({"turn_taking": true, "max_tokens": 1})));
    let wait = |text: &str, opinion: f64| {
        let mut line = session();
        line.says(text).json(json!({"type": "turn_classification", "is_endpoint": opinion > 0.5, "prob_endpoint": opinion}));
        line.answer().one("user_turn")["silence_ms"]
            .as_u64()
            .unwrap()
    };
    let _loaded = session();
    assert!(wait("What time is it?", 0.01) > wait("What time is it?", 0.5) + 500);
    assert!(wait("I was going to", 0.99) + 500 < wait("I was going to", 0.5));
}

#[test]
fn reports_with_no_length_go_by_the_wall_clock() {
    let mut line = line(
        "Hi.",
        json!({"turn_taking": {"min_silence_ms": 50, "max_silence_ms": 50}}),
    );
    line.json(json!({"has_speech": true})).last("Hello");
    std::thread::sleep(std::time::Duration::from_millis(60));
    line.json(json!({"has_speech": false}));
    assert!(line.reply.one("user_turn")["silence_ms"].as_u64().unwrap() >= 60);
}

#[test]
fn the_same_words_under_another_id_are_said_again() {
    let mut line = line("Hi.", json!({}));
    for (id, text) in ["five five", "five five", "two"].into_iter().enumerate() {
        line.speech(600)
            .silence(32)
            .json(json!({"text": text, "is_final": true, "utterance_id": id}));
    }
    assert_eq!(
        line.answer().one("user_turn")["text"],
        "five five five five two"
    );
}
