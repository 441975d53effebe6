//! Listening while speaking.

use serde_json::json;
use test_support::{GENERATION, STEER, Session, literal};

use crate::line::{Line, sentinels};
use crate::{STORY, line, story};

#[test]
fn a_back_channel_a_cough_and_an_echo_leave_the_story_whole() {
    let mut line = story(json!({}));
    line.until(|reply| reply.spoken().contains("stairs"));
    for text in ["Yeah.", "[coughs]", "the keeper climbed"] {
        line.speech(400).last(text);
    }
    let reply = line.answer();
    line.reply = reply;
    assert_eq!(line.silence(3000).outline(), ["user_turn", "text", "end"]);
    let story = STORY.repeat(4);
    assert_eq!(line.reply.spoken(), story);
    assert_eq!(
        line.session.transcript(),
        [
            "user: Tell me a story.".into(),
            format!("assistant: {story}")
        ]
    );
}

#[test]
fn stop_interrupts_at_its_first_partial_and_heard_cuts_the_history_even_when_it_is_late() {
    for is_late in [false, true] {
        let mut line = story(json!({"turn_taking": {"max_silence_ms": 300}}));
        line.until(|reply| reply.spoken().contains("stairs"))
            .speech(100)
            .partial("Stop");
        assert_eq!(line.outline(), ["user_turn", "text", "interruption"]);
        assert_eq!(line.take().one("interruption")["is_speech_start"], true);
        let heard = json!({"command": "heard", "text": "The keeper"});
        if !is_late {
            line.json(heard.clone());
        }
        line.last("Stop.")
            .until(|reply| !reply.all("user_turn").is_empty());
        if is_late {
            line.json(heard);
        }
        assert_eq!(line.answer().ok().ended().spoken(), STORY.repeat(4));
        assert_eq!(
            line.session.transcript()[1..3],
            ["assistant: The keeper", "user: Stop."]
        );
    }
}

#[test]
fn playback_says_whether_yeah_is_an_answer() {
    let mut line = line("Shall I?", json!({"speech_rate": 1}));
    line.says("Book it.").answer();
    assert_eq!(
        line.silence(3000).says("Yeah.").silence(3000).outline(),
        [""; 0]
    );
    line.json(json!({"command": "playback", "playing": false}))
        .silence(3000);
    assert_eq!(
        line.says("Yeah.").answer().one("user_turn")["text"],
        "Yeah."
    );
    line.json(json!({"command": "playback", "playing": true}));
    assert_eq!(
        line.silence(3000).says("Yeah.").silence(3000).outline(),
        [""; 0]
    );
    assert_eq!(line.says("No.").outline(), ["interruption"]);
}

#[test]
fn words_that_come_before_any_of_the_reply_was_heard_join_the_message() {
    let mut line = story(json!({}));
    line.speech(300)
        .partial("about")
        .json(json!({"command": "heard", "text": ""}))
        .take();
    line.last("About a cat.").answer();
    assert_eq!(
        line.session.transcript()[0],
        "user: Tell me a story. About a cat."
    );
    assert_eq!(line.session.history().len(), 2);
}

#[test]
fn after_a_false_interruption_the_model_goes_on_with_the_same_reply() {
    let params = json!({"turn_taking": true, "max_tokens": 150, "speculative": {"kind": "off"}});
    let mut line = Line::new(Session::greedy(GENERATION, "smollm2-360m", params));
    line.says("Tell me a long story about a lighthouse.");
    line.until(|reply| reply.spoken().len() > 20).speech(1500);
    let before = line.take();
    assert_eq!(before.all("interruption").len(), 1);
    line.json(json!({"command": "heard", "text": ""}));
    let after = line.last("").answer().ok().ended();
    assert_eq!(after.one("resumed")["is_speech_end"], true);
    assert!(
        after.spoken().starts_with(&before.spoken())
            && after.spoken().len() > before.spoken().len() + 50
    );
    assert_eq!(
        line.session.transcript()[1..],
        [format!("assistant: {}", after.spoken())]
    );
}

#[test]
fn a_barge_in_for_a_cough_does_not_silence_the_agent() {
    let mut line = story(json!({}));
    line.speech(200)
        .json(json!({"command": "barge_in"}))
        .json(json!({"command": "heard", "text": ""}));
    assert_eq!(sentinels(&line.take()), 0);
    assert_eq!(
        line.last("").answer().ok().ended().spoken(),
        STORY.repeat(4)
    );
    assert_eq!(line.session.history().len(), 2);
}

#[test]
fn nor_does_it_without_turn_taking() {
    let session = Session::tiny(json!({"grammar": literal("Paris.")}));
    session
        .json(json!({"text": "The capital of France?", "is_final": true}))
        .ended();
    session.command("heard", json!({"text": ""}));
    assert_eq!(
        session
            .json(json!({"text": "", "is_final": true}))
            .ended()
            .spoken(),
        "Paris."
    );
    assert!(
        session
            .json(json!({"text": "", "is_final": true}))
            .frames
            .is_empty()
    );
    assert_eq!(
        session.transcript(),
        ["user: The capital of France?", "assistant: Paris."]
    );
}

#[test]
fn typed_text_starts_a_turn_at_once_and_interrupts_a_running_one() {
    let mut quiet = line("Hi.", json!({}));
    assert_eq!(
        quiet.json(json!({"prompt": "Hello"})).outline(),
        ["text", "end"]
    );

    let mut line = story(json!({}));
    line.take();
    assert_eq!(line.json(json!({"prompt": " "})).outline(), ["error"]);
    line.take();
    line.json(json!({"prompt": "Enough", "grammar": literal("Fine.")}));
    assert_eq!(line.outline()[..2], ["interruption", "user_turn"]);
    assert_eq!(line.answer().ended().spoken(), "Fine.");
}

#[test]
fn the_steering_node_takes_turns_too() {
    let params =
        json!({"turn_taking": true, "layer": 1, "grammar": literal(STORY), "max_tokens": 999});
    let mut line = Line::new(Session::greedy(STEER, "tiny-llama", params));
    line.says("Go on then")
        .until(|reply| !reply.all("user_turn").is_empty());
    line.json(json!({"coefficients": 5}));
    let reply = line.answer().ended();
    assert_eq!(
        (reply.spoken().as_str(), reply.all("error").len()),
        (STORY, 1)
    );
    assert!(reply.json().any(|frame| frame["steering"].is_object()));
}
