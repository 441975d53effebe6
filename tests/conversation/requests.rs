//! The shapes of Json input.

use serde_json::{Value, json};
use test_support::{GENERATION, Session, dictated, literal, merged};

fn user(content: &str) -> Value {
    json!({"role": "user", "content": content})
}

#[test]
fn text_and_each_json_key_are_the_same_turn() {
    let expected = Session::tiny(json!({})).turn("Hello").spoken();
    for key in ["prompt", "text", "content"] {
        let session = Session::tiny(json!({}));
        let reply = session.json(json!({key: "Hello", "participant.id": "p1"}));
        assert_eq!(reply.ok().ended().spoken(), expected);
        assert_eq!(session.history()[0], user("Hello"));
    }
}

#[test]
fn params_that_ride_along_hold_for_one_turn() {
    let session = Session::tiny(json!({"ignore_eos": true, "max_tokens": 6}));
    let input = json!({"prompt": "Hi", "max_tokens": 2, "logit_bias": {"65": 100}});
    assert_eq!(session.json(input).ok().spoken(), "AA");
    let next = session.turn("Hi");
    assert_eq!(next.stat("completion_tokens"), 6);
    assert!(!next.spoken().contains('A'));
}

#[test]
fn messages_neither_read_nor_change_the_history() {
    let session = Session::tiny(json!({}));
    let request = json!({"messages": [{"role": "system", "content": "S"}, user("U")]});
    let first = session.json(request.clone()).ok().ended().spoken();
    session.json(dictated("u1", "a1")).ok();
    assert_eq!(session.json(request.clone()).ok().spoken(), first);
    assert_eq!(session.transcript(), ["user: u1", "assistant: a1"]);
    assert_eq!(
        session.render(request)["prompt"],
        "<|im_start|>system\nS<|im_end|>\n<|im_start|>user\nU<|im_end|>\n<|im_start|>assistant\n"
    );
}

#[test]
fn a_request_as_openais_clients_write_it_is_understood() {
    let session = Session::tiny(json!({}));
    let request = json!({
        "model": "any",
        "stream": true,
        "user": "someone",
        "n": 1,
        "temperature": null,
        "tools": null,
        "max_completion_tokens": 5,
        "stop": "c",
        "grammar": literal("abcdefg"),
        "messages": [
            {"role": "developer", "content": "S"},
            {"role": "user", "content": [{"type": "text", "text": "U"}]},
        ],
    });
    assert_eq!(session.json(request.clone()).ok().ended().spoken(), "ab");
    assert_eq!(
        session
            .json(merged(request, json!({"stop": null})))
            .ok()
            .spoken(),
        "abcde"
    );
}

#[test]
fn a_final_assistant_message_is_continued() {
    let session = Session::greedy(GENERATION, "smollm2-q4_0", json!({"max_tokens": 2}));
    let start = json!({"role": "assistant", "content": "The capital of France is"});
    let request = json!({"messages": [user("What is the capital of France?"), start]});
    let prompt = &session.render(request.clone())["prompt"];
    assert!(
        prompt
            .as_str()
            .unwrap()
            .ends_with("assistant\nThe capital of France is")
    );
    let spoken = session.json(request).ok().ended().spoken();
    assert!(spoken.starts_with(" Paris"), "{spoken}");
}

#[test]
fn a_continued_message_that_is_still_reasoning_stays_unspoken() {
    let session = Session::tiny(json!({}));
    let start = json!({"role": "assistant", "content": "<think>Let me"});
    let request = json!({"messages": [user("U"), start], "grammar": literal(" see</think>Yes")});
    assert_eq!(session.json(request).ok().spoken(), "Yes");
}

#[test]
fn a_raw_prompt_has_no_template_and_no_history() {
    let session = Session::tiny(json!({"system_prompt": "S"}));
    session.json(dictated("u1", "a1")).ok();
    let request = json!({"prompt": "abc", "raw": true});
    assert_eq!(session.render(request.clone())["tokens"], json!(b"abc"));
    assert_eq!(session.json(request).ok().ended().stat("prompt_tokens"), 3);
    assert!(!session.prompt_for("u2").contains("abc"));
}

#[test]
fn prefix_and_suffix_fill_in_the_middle() {
    let session = Session::greedy(GENERATION, "tiny-fim", json!({}));
    let request = json!({"prefix": "a<|fim_middle|>", "suffix": "z", "grammar": literal("m")});
    let rendered = session.render(request.clone());
    assert_eq!(
        rendered["prompt"],
        "<|fim_prefix|>a<|fim_middle|><|fim_suffix|>z<|fim_middle|>"
    );
    let length = 3 + "a<|fim_middle|>z".len();
    assert_eq!(rendered["tokens"].as_array().unwrap().len(), length);
    assert_eq!(session.json(request.clone()).ok().ended().spoken(), "m");
    assert!(session.history().is_empty());

    let refused = Session::tiny(json!({})).json(request).ended();
    assert!(refused.error().contains("middle"), "{}", refused.error());
}

#[test]
fn bad_input_is_an_error_that_ends_the_turn_and_loses_nothing() {
    let session = Session::tiny(json!({}));
    session.json(dictated("u1", "a1")).ok();
    for (input, cause) in [
        (json!({}), "prompt"),
        (json!({"prompt": ""}), "empty"),
        (json!({"prompt": " \n"}), "empty"),
        (json!({"prompt": "", "raw": true}), "empty"),
        (json!({"prompt": 3}), "prompt"),
        (json!({"prompt": "a\0b"}), "NUL"),
        (json!({"prompt": "Hi", "temperature": "hot"}), "temperature"),
        (json!({"prompt": "Hi", "max_tokens": -2}), "max_tokens"),
        (json!({"messages": []}), "messages"),
        (json!({"messages": "Hi"}), "messages"),
        (json!({"messages": [{"content": "Hi"}]}), "role"),
    ] {
        let reply = session.json(input.clone()).ended();
        assert!(reply.error().contains(cause), "{input}: {}", reply.error());
    }
    assert_eq!(session.transcript(), ["user: u1", "assistant: a1"]);
}
