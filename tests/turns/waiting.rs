//! What waits for a reply to end, or for the user to finish.

use serde_json::json;
use test_support::dictated;

use crate::beginning::{CALL, clock};
use crate::line::sentinels;
use crate::{STORY, line, story};

#[test]
fn a_result_does_not_talk_over_the_user() {
    for (words, last) in [
        ("(coughs)", "tool: 12:00"),
        ("And the date?", "user: And the date?"),
    ] {
        let mut line = line("Noon.", json!({"tools": [clock()], "speech_rate": 0}));
        let id = line
            .json(dictated("The time?", CALL))
            .answer()
            .one("tool_call")["id"]
            .clone();
        line.speech(300)
            .json(json!({"command": "tool_result", "id": id, "content": "12:00"}));
        assert_eq!(line.speech(300).silence(500).outline(), [""; 0]);
        assert_eq!(line.last(words).answer().ended().spoken(), "Noon.");
        assert_eq!(line.silence(3000).outline(), [""; 0]);
        let history = line.session.transcript();
        assert_eq!(
            (&*history[2], &*history[history.len() - 2]),
            ("tool: 12:00", last)
        );
    }
}

#[test]
fn commands_that_add_to_the_history_follow_the_running_reply() {
    let mut line = story(json!({}));
    line.json(json!({"command": "append", "messages": [{"role": "user", "content": "Note"}]}));
    line.json(json!({"command": "speak", "text": "Bye."}));
    line.until(|reply| sentinels(reply) == 2);
    assert_eq!(line.outline(), ["user_turn", "text", "end", "text", "end"]);
    let story = format!("assistant: {}", STORY.repeat(4));
    assert_eq!(
        line.session.transcript()[1..],
        [&story, "user: Note", "assistant: Bye."]
    );
}

#[test]
fn reset_closes_the_running_reply() {
    let mut line = story(json!({}));
    line.json(json!({"command": "reset"})).silence(3000);
    assert_eq!(line.outline(), ["user_turn", "text", "end"]);
    assert_eq!(line.session.transcript(), [""; 0]);
}

#[test]
fn a_reply_that_resumes_comes_before_what_waited_for_it_and_outlives_a_late_heard() {
    let mut line = story(json!({}));
    line.json(json!({"command": "append", "messages": [{"role": "user", "content": "Note"}]}));
    line.speech(1500).take();
    line.last("")
        .until(|reply| !reply.all("resumed").is_empty());
    line.json(json!({"command": "heard", "text": "The"}));
    assert_eq!(line.answer().ok().ended().spoken(), STORY.repeat(4));
    assert_eq!(line.session.transcript()[2], "user: Note");
}

#[test]
fn a_turn_of_the_agents_own_is_given_after_a_false_interruption() {
    let mut line = line(&STORY.repeat(4), json!({}));
    line.silence(32)
        .json(json!({"command": "respond", "instructions": "Tell a story."}));
    line.speech(1500).take();
    assert_eq!(
        line.last("").answer().ok().ended().spoken(),
        STORY.repeat(4)
    );
    assert_eq!(line.session.history().len(), 1);
}

#[test]
fn a_reply_in_the_background_keeps_the_id_of_what_began_it() {
    let mut line = line("Noon.", json!({}));
    let last = json!({"text": "The time?", "is_final": true, "request_id": "asked"});
    line.speech(600).silence(32).json(last);
    line.until(|reply| !reply.all("user_turn").is_empty());
    line.json(json!({"command": "speak", "text": "Bye.", "request_id": "spoken"}));
    line.json(json!({"command": "respond", "request_id": "next"}));
    let reply = line.until(|reply| sentinels(reply) == 3).take();
    assert_eq!(reply.one("user_turn")["request_id"], "asked");
    let ends = reply.all("turn_end");
    assert_eq!(ends[0]["request_id"], "asked");
    assert_eq!(ends[ends.len() - 1]["request_id"], "next");
}
