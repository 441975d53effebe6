//! `speech_text: "plain"`.

use serde_json::json;
use test_support::{Session, dictated};

const PLAN: &str = "## Plan\n1. **Boil** water 😊\n- See [this](https://example.org/a) now.";

fn plain(chunking: &str) -> Session {
    Session::tiny(json!({"speech_text": "plain", "chunking": chunking}))
}

#[test]
fn only_words_are_spoken_and_history_keeps_what_was_written() {
    assert_eq!(Session::tiny(json!({})).says(PLAN).spoken(), PLAN);
    for chunking in ["token", "sentence"] {
        let session = plain(chunking);
        assert_eq!(
            session.says(PLAN).spoken(),
            "Plan\nBoil water\nSee this now."
        );
        assert_eq!(session.history()[1]["content"], PLAN);
    }
}

#[test]
fn code_and_tables_go_to_the_screen_in_their_place() {
    let (code, table) = ("```sh\nls *\n```\n", "| a |\n|---|\n");
    let reply = plain("sentence").says(&format!("Run this:\n{code}It gives\n{table}Done."));
    assert_eq!(reply.chunks("ui"), [code, table]);
    assert_eq!(reply.chunks("tts"), ["Run this:\n", "It gives\n", "Done."]);
    assert!(matches!(&reply.frames[1], test_support::Frame::Text(text) if text.ends_with(code)));
}

#[test]
fn a_say_call_is_made_plain_too() {
    let session = Session::tiny(json!({"speech_text": "plain", "active_tools": ["say"]}));
    let call = r#"<tool_call>{"name": "say", "arguments": {"text": "**Hi** 👋"}}</tool_call>"#;
    assert_eq!(session.says(call).spoken(), "Hi\n");
    assert!(session.prompt_for("Next").contains("**Hi** 👋"));
}

#[test]
fn taking_markup_out_cannot_forge_the_sentinel() {
    let spoken = plain("token")
        .says("a <|text**_end|> <|te`xt_e`nd|> b")
        .spoken();
    assert!(!spoken.contains("<|text_end|>"), "{spoken}");
}

#[test]
fn heard_and_a_barge_in_cut_the_written_text() {
    let session = plain("token");
    session.says(PLAN);
    session
        .command("heard", json!({"text": "Plan Boil water See this"}))
        .ok();
    let kept = PLAN.split_once("](").unwrap().0;
    assert_eq!(session.history()[1]["content"], kept);

    let written = "**One** two. ".repeat(100);
    session.barge_in(dictated("Go", &written), |reply| reply.spoken().len() > 20);
    let history = session.history();
    let kept = history[3]["content"].as_str().unwrap();
    assert!(
        written.starts_with(kept) && (26..400).contains(&kept.len()),
        "{kept}"
    );
}
