use super::Call;
use crate::nodes::generation::params::{Interruptions, TurnTaking};

const STORY: &str = "The keeper climbed the stairs. He lit the great lamp, and all night long he \
                     watched the ships go by, far out on the black water under the stars.";
const NOTHING: [&str; 0] = [];

fn call() -> Call {
    Call::new(TurnTaking::default())
}

fn story(interruptions: Interruptions) -> Call {
    let mut call = Call::new(TurnTaking {
        interruptions,
        ..TurnTaking::default()
    });
    call.agent(STORY);
    call
}

#[test]
fn the_wait_follows_the_probability() {
    let mut call = call();
    assert_eq!(call.says("Hello").silence(3000).log(), ["Hello @200"]);
    assert_eq!(call.says("Half of").silence(3000).log(), ["Half of @2000"]);
}

#[test]
fn pieces_become_one_turn_whether_or_not_they_repeat_earlier_words() {
    for second in [
        "Germany?",
        "The capital of Germany?",
        "The capitol of Germany?",
    ] {
        let log = call()
            .says("The capital of")
            .silence(900)
            .says(second)
            .silence(400)
            .log();
        assert_eq!(log.len(), 1);
        assert_eq!(log[0].replace("tol", "tal"), "The capital of Germany? @200");
    }
    assert_eq!(
        call().says("five").says("five").silence(400).log(),
        ["five five @200"]
    );
}

#[test]
fn a_turn_waits_for_every_final() {
    let mut call = call();
    call.speech(600)
        .silence(300)
        .speech(600)
        .last("Book a table")
        .silence(700);
    assert_eq!(call.log(), NOTHING);
    assert_eq!(
        call.last("for two").silence(20).log(),
        ["Book a table for two @720"]
    );
}

#[test]
fn a_partial_stands_in_and_its_late_final_adds_only_what_is_new() {
    let mut call = call();
    assert_eq!(
        call.speech(600).partial("book a").silence(2500).log(),
        ["book a @2000"]
    );
    assert_eq!(
        call.last("Book a table.").silence(20).log(),
        ["table. @2520"]
    );
    assert_eq!(
        call.silence(5000)
            .speech(600)
            .partial("thanks")
            .silence(2500)
            .log()
            .len(),
        1
    );
    assert_eq!(call.last("Thanks!").silence(3000).log(), NOTHING);
}

#[test]
fn a_partial_that_stood_in_takes_no_word_from_the_next_question() {
    for (partial, last) in [
        ("", "What is the capital of Spain?"),
        ("what", "What time is it?"),
    ] {
        let mut call = call();
        call.speech(600)
            .partial("what is the capital of france")
            .silence(7000)
            .log();
        call.speech(900)
            .partial(partial)
            .silence(40)
            .last(last)
            .silence(400);
        assert_eq!(call.log(), [format!("{last} @200")]);
    }
}

#[test]
fn a_late_final_that_says_something_else_is_given_whole() {
    let mut call = call();
    call.speech(600).partial("Book a table").silence(2500).log();
    assert_eq!(
        call.last("Don't book a table").silence(20).log(),
        ["Don't book a table @2520"]
    );
}

#[test]
fn an_answer_that_starts_on_the_agents_last_word_is_no_echo() {
    let mut call = call();
    call.agent("Sales or technical support?")
        .floor
        .set_playing(true);
    call.speech(200).floor.set_playing(false);
    assert_eq!(
        call.says("Technical support.").silence(400).log(),
        ["Technical support. @200"]
    );
}

#[test]
fn a_cough_with_no_final_does_not_hold_up_the_next_words() {
    let log = call()
        .speech(200)
        .silence(300)
        .says("What time is it?")
        .silence(400)
        .log();
    assert_eq!(log, ["What time is it? @200"]);
}

#[test]
fn one_final_may_cover_several_of_the_detectors_segments() {
    let mut call = call();
    call.speech(600)
        .partial("book a")
        .silence(200)
        .speech(600)
        .partial("book a table");
    assert_eq!(
        call.silence(40).last("Book a table.").silence(400).log(),
        ["Book a table. @200"]
    );
}

#[test]
fn an_answered_utterance_that_is_read_again_is_left_out() {
    let mut call = call();
    call.says("Tell me a story.")
        .silence(400)
        .agent(STORY)
        .log();
    assert_eq!(
        call.says("Tell me a story. Mm-hm.")
            .says("Tell me a story.")
            .log(),
        NOTHING
    );
    assert_eq!(
        call.says("Tell me a story. A short one.")
            .silence(400)
            .log(),
        ["Interrupt", "A short one. @200"]
    );
}

#[test]
fn so_is_a_single_word_while_the_agent_speaks() {
    let mut call = call();
    call.says("Hello.").silence(400).agent(STORY).log();
    assert_eq!(call.says("Hello. Mm-hm.").log(), NOTHING);
}

#[test]
fn an_earlier_question_may_be_asked_again() {
    let mut call = call();
    call.says("Is it open?")
        .silence(9000)
        .says("Okay.")
        .says("Is it open today?")
        .silence(400);
    assert_eq!(call.log()[1], "Okay. Is it open today? @200");
}

#[test]
fn back_channels_noises_and_echoes_pass_until_the_agent_has_finished() {
    let mut call = story(Interruptions::Auto);
    call.speech(200)
        .partial("I")
        .speech(200)
        .partial("I see")
        .silence(40)
        .last("I see.");
    call.says("(coughs)")
        .says("the keeper climbed the")
        .says("Yeah.")
        .speech(300);
    assert_eq!(call.silence(12_000).log(), NOTHING);
    assert_eq!(call.says("Yeah.").silence(400).log(), ["Yeah. @200"]);
}

#[test]
fn stop_interrupts_at_its_first_partial() {
    let mut call = story(Interruptions::Auto);
    assert_eq!(call.speech(100).partial("Stop").log(), ["Interrupt"]);
    assert_eq!(call.last("Stop.").silence(400).log(), ["Stop. @200"]);
}

#[test]
fn speech_that_goes_on_interrupts_and_the_reply_resumes_if_it_had_no_words() {
    let mut call = story(Interruptions::Auto);
    assert_eq!(call.silence(2000).speech(1100).log(), NOTHING);
    assert_eq!(call.speech(200).log(), ["Interrupt"]);
    let rest = &STORY[STORY.find("He lit").unwrap()..];
    assert_eq!(
        call.silence(40).last("").silence(400).log(),
        [format!("Resume({rest:?})")]
    );
}

#[test]
fn an_echo_with_no_partials_stops_a_reply_only_once() {
    let mut call = story(Interruptions::Auto);
    assert_eq!(
        call.speech(1500)
            .silence(40)
            .last("The keeper climbed")
            .silence(400)
            .log()
            .len(),
        2
    );
    assert_eq!(call.agent(STORY).speech(3000).log(), NOTHING);
}

#[test]
fn interruptions_may_be_any_speech_or_none() {
    let mut any = story(Interruptions::Any);
    assert_eq!(any.speech(20).log(), ["Interrupt"]);
    assert_eq!(
        any.silence(40).last("Yeah").silence(400).log(),
        ["Yeah @200"]
    );

    let mut none = story(Interruptions::None);
    none.floor.set_playing(true);
    assert_eq!(
        none.speech(3000).last("Stop").silence(20_000).log(),
        NOTHING
    );
    none.floor.set_playing(false);
    assert_eq!(none.silence(20).log(), ["Stop @20020"]);
}

#[test]
fn a_barge_in_with_no_sound_stays_silent() {
    let mut call = story(Interruptions::Auto);
    call.floor.barge_in(Some(String::new()));
    assert_eq!(call.silence(3000).says("").silence(3000).log(), NOTHING);
}

#[test]
fn the_greeting_comes_first_and_idle_once_for_each_quiet_spell() {
    let mut call = Call::new(TurnTaking {
        greeting: Some("Hi".into()),
        idle_ms: Some(1000),
        ..TurnTaking::default()
    });
    assert_eq!(call.silence(20).log(), ["Greet(\"Hi\")"]);
    assert_eq!(call.agent(STORY).silence(10_000).log(), NOTHING);
    assert_eq!(call.silence(60_000).log(), ["Idle"]);
    assert_eq!(call.says("Hi").silence(60_000).log(), ["Hi @200", "Idle"]);
}
