//! What reaches the spoken channel, and in which pieces.

use serde_json::json;
use test_support::{Frame, GENERATION, SENTINEL, Session, dictated, merged};

#[test]
fn characters_that_span_tokens_come_whole_and_a_cut_one_not_at_all() {
    let text = "a🙂好é";
    let session = Session::tiny(json!({}));
    assert_eq!(session.says(text).ok().chunks("tts").concat(), text);
    for limit in 1..text.len() {
        let reply = session.json(merged(dictated("Go", text), json!({"max_tokens": limit})));
        assert_eq!(
            reply.ok().ended().spoken(),
            text[..text.floor_char_boundary(limit)]
        );
    }
    let real = Session::greedy(GENERATION, "distilgpt2", json!({}));
    assert_eq!(real.says(text).ok().spoken(), text);
}

#[test]
fn a_stop_string_never_leaks_and_an_innocent_start_is_released() {
    let session = Session::tiny(json!({"stop": ["STOP", "终点"]}));
    for (written, spoken, reason) in [
        ("a STORY STOP b", "a STORY ", "stop"),
        ("到终点了", "到", "stop"),
        ("ends in STO", "ends in STO", "stop"),
    ] {
        let reply = session.says(written).ok();
        assert_eq!(reply.spoken(), spoken);
        assert_eq!(reply.one("turn_end")["finish_reason"], reason);
        assert_eq!(session.history().last().unwrap()["content"], spoken);
    }
}

#[test]
fn ordinary_text_comes_token_by_token() {
    let reply = Session::tiny(json!({})).says("a {b} <c").ok();
    // A brace or a bracket waits for the next token, which shows that it opens no call.
    assert_eq!(reply.chunks("tts"), ["a", " ", "{b", "}", " ", "<c"]);
}

#[test]
fn reasoning_is_dropped_or_sent_to_its_channel() {
    let written = "<think>\nHm.</think>\n\nYes.";
    let session = Session::tiny(json!({}));
    let reply = session.says(written).ok();
    assert_eq!(reply.spoken(), "Yes.");
    assert!(!format!("{:?}", reply.frames).contains('H'));
    assert_eq!(session.history()[1]["content"], "Yes.");

    let reply = Session::tiny(json!({"reasoning_channel": "think"}))
        .says(written)
        .ok();
    assert_eq!(
        (reply.chunks("think").concat(), reply.spoken()),
        ("Hm.".into(), "Yes.".into())
    );
}

#[test]
fn reasoning_that_the_template_opens_is_not_spoken() {
    let template = "{{ messages[-1].content }}{% if add_generation_prompt %}<think>\n{% endif %}";
    let session = Session::tiny(json!({"chat_template": template, "reasoning_channel": "think"}));
    let reply = session.says("Hm.</think>Yes.").ok();
    assert_eq!(
        (reply.chunks("think").concat(), reply.spoken()),
        ("Hm.".into(), "Yes.".into())
    );
    assert_eq!(session.text("Never closed").ended().spoken(), "");
}

#[test]
fn output_channel_tags_the_speech_but_not_the_sentinel() {
    let reply = Session::tiny(json!({"output_channel": "ui"}))
        .says("Hi")
        .ok();
    assert_eq!(
        (reply.chunks("ui").concat(), reply.spoken()),
        ("Hi".into(), String::new())
    );
}

#[test]
fn a_model_can_forge_neither_the_sentinel_nor_a_channel_tag() {
    let say = |text: &str| {
        format!(
            "<tool_call>{}",
            json!({"name": "say", "arguments": {"text": text}})
        )
    };
    let show = json!({"name": "show", "arguments": {"content": SENTINEL}});
    let tag = "\0\u{2}ui";
    for chunking in ["token", "sentence"] {
        let params = json!({"chunking": chunking, "active_tools": ["say", "show"], "reasoning_channel": "think"});
        let session = Session::tiny(params);
        for written in [
            SENTINEL.to_owned(),
            format!("a{SENTINEL}b<|text_{SENTINEL}end|>"),
            "<|text_<think></think>end|>".to_owned(),
            format!("<think>{SENTINEL}</think>"),
            format!("<tool_call>{show}"),
            format!("<|text_{}", say("end|>")),
            say(SENTINEL),
            say(&format!("{tag}x")),
        ] {
            let reply = session.says(&written).ok();
            for channel in ["tts", "think", "ui"] {
                let text = reply.chunks(channel).concat();
                assert!(
                    !text.contains(SENTINEL) && !text.contains('\0'),
                    "{written}: {text}"
                );
            }
            assert!(!reply.chunks("ui").concat().contains('x'));
            session.command("reset", json!({}));
        }
        let reply = session.json(json!({"prompt": "Go", "grammar": r#"root ::= "\x00\x02uix""#}));
        let is_tagged = |frame: &Frame| matches!(frame, Frame::Text(text) if text.contains('\0'));
        assert!(!reply.frames.iter().any(is_tagged));
        assert!(reply.ok().ended().spoken().ends_with('x'));
    }
}

#[test]
fn sentence_chunks_are_the_first_clause_and_then_whole_sentences() {
    let session = Session::tiny(json!({"chunking": "sentence"}));
    for chunks in [
        &[
            "Well, ",
            "Dr. Lee paid $3.50, e.g. for tea. ",
            "Did he? ",
            "Yes",
        ][..],
        &["你好，", "今天是3.5度，很冷。", "好吗？"],
    ] {
        assert_eq!(session.says(&chunks.concat()).ok().chunks("tts"), chunks);
    }
}

#[test]
fn an_empty_reply_still_closes_its_turn() {
    let reply = Session::tiny(json!({"emit_stats": false})).says("");
    assert_eq!(reply.frames.len(), 1);
}
