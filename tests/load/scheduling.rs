use serde_json::json;
use test_support::trial::MEMORY_KINDS;

use crate::speaker::{Speaker, open, stats, wait_until};

#[test]
fn callers_beyond_the_slots_are_answered_in_mid_reply_and_each_says_what_it_would_alone() {
    for model in MEMORY_KINDS {
        let sessions: Vec<_> = (0..6).map(|_| open(model, 1, 2, json!({}))).collect();
        let prompt = |number| format!("Caller {number} has a question.");
        let start = |(number, session)| Speaker::start(session, &prompt(number));
        let speakers: Vec<_> = sessions.iter().enumerate().map(start).collect();
        speakers.iter().for_each(|it| _ = it.wait_for(300));
        let texts: Vec<_> = speakers.into_iter().map(Speaker::stop).collect();
        for (number, text) in texts.iter().enumerate() {
            let alone = open(model, 2, 1, json!({"max_tokens": 300})).turn(&prompt(number));
            assert_eq!(text[..300], alone.spoken(), "{model}");
        }
        assert!(stats(&sessions[0])["preemptions"].as_u64() >= Some(4));
    }
}

#[test]
fn a_partial_is_worked_on_while_another_callers_reply_is_generated() {
    // On the reply's own engine, and on another that shares the cores.
    for engine in [3, 4] {
        let first = open("tiny-llama", 3, 2, json!({}));
        let second = open("tiny-llama", engine, 2, json!({}));
        let speaker = Speaker::start(&first, "Tell me a story.");
        speaker.wait_for(1);
        second
            .command("partial", json!({"text": "Hello there"}))
            .ok();
        second.finish_work_ahead();
        assert!(second.turn("Hello there").stat("ahead_tokens") >= 12);
        speaker.stop();
    }
}

#[test]
fn without_listeners_turns_run_in_order_of_arrival() {
    for params in [json!({"speech_rate": 0}), json!({"output_channel": "ui"})] {
        let [first, second, observer] = [(); 3].map(|()| open("tiny-llama", 5, 1, params.clone()));
        let speaker = Speaker::start(&first, "One.");
        speaker.wait_for(1);
        let waiter = Speaker::start(&second, "Two.");
        wait_until(|| stats(&observer)["waiting"] == 1);
        speaker.wait_for(2000);
        assert_eq!(waiter.stop(), "");
        speaker.stop();
        assert_eq!(stats(&observer)["preemptions"], 0);
    }
}

#[test]
fn reasoning_keeps_its_slot_however_much_was_said_before() {
    let [first, second, observer] =
        [(); 3].map(|()| open("tiny-llama", 6, 1, json!({"reasoning_channel": "think"})));
    let speech = "Let me see. ".repeat(20);
    let grammar = format!("root ::= {} [a-z]*", json!(format!("{speech}<think>")));
    first
        .command("set_sampling", json!({"grammar": grammar}))
        .ok();
    let speaker = Speaker::start(&first, "One.");
    speaker.wait_for(speech.len() + 200);
    let waiter = Speaker::start(&second, "Two.");
    wait_until(|| stats(&observer)["waiting"] == 1 || stats(&observer)["preemptions"] != 0);
    speaker.wait_for(speech.len() + 10_000);
    assert_eq!(waiter.stop(), "");
    speaker.stop();
}
