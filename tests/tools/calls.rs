//! The frames that calls become.

use serde_json::json;
use test_support::{Frame, Session, dictated, merged, templates};

use crate::{call, dispatched, session};

fn light() -> String {
    call("light", json!({"on": true}))
}

#[test]
fn a_call_becomes_a_frame_between_the_prose_around_it() {
    let session = session(json!({"chunking": "sentence"}));
    let reply = session.says(&format!("Sure{} Done.", light())).ok();
    let id = reply.one("tool_call")["id"].as_str().unwrap();
    assert!(id.len() == 9 && id.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let frame = json!({"kind": "tool_call", "id": id, "tool": "light", "args": {"on": true}});
    assert!(
        matches!(&reply.frames[..2], [Frame::Text(text), Frame::Json(call)] if text == "Sure" && *call == frame)
    );
    assert_eq!(reply.spoken(), "Sure Done.");
    assert_eq!(session.history()[1]["tool_calls"][0]["id"], id);
}

#[test]
fn say_streams_with_its_escapes_decoded_and_ends_with_a_newline() {
    let session = session(json!({"active_tools": ["say"]}));
    let written = r#"<tool_call>{"name": "say", "arguments": {"text": "A\n\"\u00e9\ud83d\ude42"}}</tool_call>"#;
    let reply = session.says(written).ok();
    assert_eq!(reply.chunks("tts"), ["A", "\n", "\"", "é", "🙂", "\n"]);
    assert_eq!(dispatched(&reply), json!([]));
    assert_eq!(reply.one("turn_end")["finish_reason"], "stop");

    // The limit falls inside the argument, so only streaming can have spoken it.
    let limit = json!({"max_tokens": written.find("\\u00e9").unwrap() + 3});
    let reply = session
        .json(merged(dictated("Go", written), limit))
        .ok()
        .ended();
    assert_eq!(reply.spoken().trim_end(), "A\n\"");
    assert!(session.prompt_for("Next").matches(r#"A\n\""#).count() == 2);
}

#[test]
fn show_and_perform_motion_have_frames_of_their_own() {
    let params =
        json!({"tools": [{"name": "perform_motion"}], "active_tools": ["show", "perform_motion"]});
    let written = call("show", json!({"content": "# A"}))
        + &call("perform_motion", json!({"prompt": "wave"}));
    let reply = Session::tiny(params).says(&written).ok();
    assert_eq!(reply.chunks("ui"), ["# A"]);
    assert_eq!(
        *reply.one("motion_intent"),
        json!({"kind": "motion_intent", "prompt": "wave"})
    );
    assert_eq!(
        (reply.spoken(), dispatched(&reply)),
        (String::new(), json!([]))
    );
}

#[test]
fn a_complete_call_is_dispatched_wherever_it_stands() {
    let session = session(json!({"history_turns": 0}));
    for written in [
        light().replace("</tool_call>", ""),
        format!("<think>Hm.{}", light()),
        r#"<tool_call>{"arguments": {"on": true}, "name": "light"}</tool_call>"#.to_owned(),
    ] {
        let reply = session.says(&written).ok();
        assert_eq!(
            dispatched(&reply),
            json!([["light", {"on": true}]]),
            "{written}"
        );
        assert_eq!(reply.spoken(), "");
    }
}

#[test]
fn xml_arguments_are_kept_exactly_and_typed_by_the_schema() {
    let properties = json!({"command": {"type": "string"}, "zip": {"type": "string"}, "count": {"type": "integer"}});
    let tools =
        json!([{"name": "run", "parameters": {"type": "object", "properties": properties}}]);
    let session =
        Session::tiny(json!({"tools": tools, "chat_template": templates::source("qwen3_coder")}));
    let reply = session.says(
        "<tool_call>\n<function=run>\n<parameter=count>\n7\n</parameter>\n<parameter=zip>\n02134\n</parameter>\n\
         <parameter=command>\n a && b <c>\n &amp;\n</parameter>\n</function>\n</tool_call>",
    );
    let arguments = json!({"count": 7, "zip": "02134", "command": " a && b <c>\n &amp;"});
    assert_eq!(dispatched(&reply.ok()), json!([["run", arguments]]));
}

#[test]
fn a_malformed_block_is_text() {
    let written = "<tool_call>{not json}</tool_call>";
    let reply = session(json!({})).says(written).ok();
    assert_eq!(
        (reply.spoken(), dispatched(&reply)),
        (written.into(), json!([]))
    );
}

#[test]
fn a_call_cut_by_the_token_limit_is_neither_dispatched_nor_spoken() {
    let session = session(json!({}));
    let limit = json!({"max_tokens": "Ok".len() + light().find("true").unwrap() + 4});
    let reply = session
        .json(merged(dictated("Go", &format!("Ok{}", light())), limit))
        .ended();
    assert_eq!(reply.one("error")["code"], "truncated");
    assert_eq!(
        (reply.spoken(), dispatched(&reply)),
        ("Ok".into(), json!([]))
    );
    assert_eq!(reply.one("turn_end")["finish_reason"], "length");
    assert_eq!(
        session.history()[1],
        json!({"role": "assistant", "content": "Ok"})
    );
}

#[test]
fn a_call_to_a_tool_that_is_undeclared_or_off_is_an_error_frame() {
    let session = session(json!({"active_tools": ["weather"]}));
    for name in ["launch", "light", "perform_motion"] {
        let reply = session.says(&(call(name, json!({})) + "Sorry."));
        assert!(reply.error().contains(name));
        assert_eq!(
            (reply.spoken(), dispatched(&reply)),
            ("Sorry.".into(), json!([]))
        );
    }
}
