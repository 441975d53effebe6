//! What limits reasoning, and what must not.

use serde_json::{Value, json};
use test_support::{GENERATION, Scripted, Session, dictated, merged, templates};

fn thinker(params: Value) -> Session {
    Session::tiny(merged(json!({"reasoning_channel": "think"}), params))
}

#[test]
fn a_stop_string_counts_only_in_the_answer_unless_it_is_a_tag() {
    let written = "<think>One.\n\nTwo.\n</think>\n\nYes.\n\nMore.";
    let reply = thinker(json!({"stop": "\n\n"})).says(written).ok();
    assert_eq!(reply.spoken(), "Yes.");
    assert_eq!(reply.chunks("think").concat().trim(), "One.\n\nTwo.");
    assert_eq!(
        thinker(json!({"stop": "</think>"})).says(written).spoken(),
        ""
    );
}

#[test]
fn reasoning_that_takes_all_tokens_is_an_error_and_a_cut_answer_is_none() {
    let session = thinker(json!({}));
    let cut = |written| {
        session
            .json(merged(dictated("Go", written), json!({"max_tokens": 20})))
            .ended()
    };
    let reply = cut("<think>Far too long a thought</think>Yes");
    assert_eq!(reply.one("error")["code"], "truncated");
    assert!(reply.error().contains("reasoning_budget"));
    assert_eq!(reply.one("turn_end")["finish_reason"], "length");
    assert_eq!(cut("<think>Hm</think>Yes, it is.").ok().spoken(), "Yes");
}

#[test]
fn a_budget_closes_reasoning_that_the_model_opened() {
    // The script goes by position, so the closing tag takes the place of eight of its tokens.
    for key in ["reasoning_budget", "thinking_budget_tokens"] {
        let scripted = Scripted::new(json!({"reasoning_channel": "think"}));
        let (_, reply) = scripted.turn(json!({"prompt": "Go", key: 5}), "<think>12345________Yes");
        assert_eq!(
            (reply.chunks("think").concat(), reply.ok().spoken()),
            ("12345".into(), "Yes".into())
        );
    }
    let scripted = Scripted::new(json!({"reasoning_budget": 5}));
    assert_eq!(
        scripted
            .says("<think>12</think>A long answer")
            .ok()
            .spoken(),
        "A long answer"
    );
}

#[test]
fn a_budget_closes_reasoning_that_the_prompt_opened_and_the_grammar_goes_on() {
    let template = "{% for m in messages %}Q: {{ m.content }}\n{% endfor %}A: <think>\n";
    for budget in [0, 6] {
        let params = json!({
            "chat_template": template, "reasoning_channel": "think", "reasoning_budget": budget,
            "json_schema": {"enum": ["yes"]}, "logprobs": true,
        });
        let reply = Session::greedy(GENERATION, "smollm2-q4_0", params).turn("Is the sky blue?");
        assert_eq!(reply.spoken(), "\"yes\"");
        let tokens = reply
            .all("logprobs")
            .into_iter()
            .map(|it| it["content"][0]["token"].as_str().unwrap());
        let after: String = tokens.skip(budget).collect();
        assert!(after.starts_with("</think>"), "{after}");
    }
}

#[test]
fn an_effort_of_none_turns_thinking_off() {
    for name in ["qwen3", "qwen3_6", "gemma4"] {
        let session = Session::tiny(
            json!({"chat_template": templates::source(name), "enable_thinking": true}),
        );
        let prompt =
            |changes| session.render(merged(json!({"prompt": "Hi"}), changes))["prompt"].clone();
        let none = prompt(json!({"reasoning_effort": "none"}));
        assert_eq!(none, prompt(json!({"enable_thinking": false})), "{name}");
        assert_ne!(none, prompt(json!({})), "{name}");
    }
}

#[test]
fn an_effort_of_none_reaches_a_template_that_knows_only_efforts() {
    for (name, least) in [
        ("Cohere2MoE", "none"),
        ("inkling", "none"),
        ("mistral_large_4", "low"),
    ] {
        let session = Session::tiny(json!({"chat_template": templates::source(name)}));
        let prompt =
            |changes| session.render(merged(json!({"prompt": "Hi"}), changes))["prompt"].clone();
        let none = prompt(json!({"reasoning_effort": "none"}));
        assert_eq!(
            none,
            prompt(json!({"template_kwargs": {"reasoning_effort": least}})),
            "{name}"
        );
        assert_ne!(none, prompt(json!({})), "{name}");
    }
}

#[test]
fn a_budget_closes_reasoning_that_a_continued_message_opened() {
    let messages = json!([{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "<think>Let me"}]);
    let input = json!({"messages": messages, "reasoning_budget": 0, "logprobs": true});
    let reply = Session::tiny(json!({})).json(input);
    let frames = reply.all("logprobs").into_iter();
    let written: String = frames
        .filter_map(|it| it["content"][0]["token"].as_str())
        .collect();
    assert!(written.starts_with("</think>"), "{written}");
}
