//! `grammar`, `json_schema` and `response_format`.

use serde_json::{Value, json};
use test_support::{GENERATION, Session, literal, merged, model};

use crate::session;

fn schema() -> Value {
    json!({"type": "object", "required": ["city", "days", "code"], "properties": {
        "city": {"enum": ["Oslo", "Zürich"]},
        "days": {"type": "integer", "minimum": 3, "maximum": 12},
        "code": {"type": "string", "pattern": r"^\d{3}$"},
    }})
}

#[track_caller]
fn assert_obeys(text: &str) {
    let value: Value = serde_json::from_str(text).expect(text);
    let code = value["code"].as_str().unwrap();
    assert!(
        value["city"] == "Oslo" || value["city"] == "Zürich",
        "{text}"
    );
    assert!(
        (3..=12).contains(&value["days"].as_i64().unwrap()),
        "{text}"
    );
    assert!(
        code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_digit()),
        "{text}"
    );
}

#[test]
fn every_way_to_give_a_schema_binds_the_reply() {
    let session = Session::tiny(json!({"temperature": 1, "max_tokens": 400, "history_turns": 0}));
    for form in [
        json!({"json_schema": schema()}),
        json!({"response_format": {"type": "json_schema", "json_schema": {"name": "x", "strict": true, "schema": schema()}}}),
        json!({"response_format": {"type": "json_object", "schema": schema()}}),
    ] {
        for seed in 1..4 {
            let input = merged(json!({"prompt": "Go", "seed": seed}), form.clone());
            assert_obeys(&session.json(input).ok().ended().spoken());
        }
    }
}

#[test]
fn a_real_model_answers_in_json() {
    let session = Session::greedy(
        GENERATION,
        "smollm2-q4_0",
        json!({"json_schema": schema(), "max_tokens": 80}),
    );
    assert_obeys(&session.turn("Plan a trip to Oslo, as JSON.").spoken());
}

#[test]
fn json_object_is_any_object_and_text_is_free() {
    let session = Session::tiny(json!({"logit_bias": {"125": 100}, "grammar": literal("fixed")}));
    let ask = |kind| {
        session
            .json(json!({"prompt": "Go", "response_format": {"type": kind}}))
            .ok()
    };
    assert_eq!(ask("json_object").spoken(), "{}");
    assert!(ask("text").spoken().starts_with("}}}"));
    assert_eq!(session.turn("Go").spoken(), "fixed");
}

#[test]
fn a_grammar_replaces_that_of_the_tools() {
    let session =
        session(json!({"tool_choice": "required", "grammar": "root ::= \"yes\" | \"no\""}));
    assert!(["yes", "no"].contains(&&*session.turn("Well?").spoken()));
}

#[test]
fn a_schema_waits_for_the_end_of_reasoning_that_the_template_opened() {
    let template = "{{ messages[-1].content }}{% if add_generation_prompt %}<think>\n{% endif %}";
    let params = json!({"chat_template": template, "json_schema": {"const": 7}, "reasoning_channel": "think"});
    let reply = Session::tiny(merged(params, json!({"enable_thinking": true}))).text("Go");
    let thoughts = reply.chunks("think").concat();
    assert!(
        !thoughts.is_empty() && !thoughts.contains('7'),
        "{thoughts}"
    );
}

#[test]
fn a_bad_grammar_or_schema_is_an_error_at_the_start_and_in_a_turn() {
    let session = Session::tiny(json!({}));
    for (params, cause) in [
        (json!({"grammar": "root ::= (\"a\""}), "line 1"),
        (json!({"grammar": "other ::= \"a\""}), "root"),
        (json!({"grammar": "root ::= root \"a\""}), "left recursion"),
        (json!({"grammar": "root ::= \"a\"{5,2}"}), "at most 2"),
        (json!({"json_schema": {"type": "text"}}), "text"),
        (json!({"json_schema": {"$ref": "#"}}), "cycle"),
        (json!({"json_schema": {"pattern": "^(a$"}}), "^(a$"),
        (json!({"response_format": {"type": "yaml"}}), "yaml"),
        (
            json!({"response_format": {"type": "json_schema"}}),
            "json_schema",
        ),
        (
            json!({"grammar": literal("a"), "json_schema": {}}),
            "json_schema",
        ),
    ] {
        let refusal = Session::refusal(
            GENERATION,
            merged(json!({"model_path": model("tiny-llama")}), params.clone()),
        );
        assert!(refusal.contains(cause), "{refusal}");
        let reply = session
            .json(merged(json!({"prompt": "Go"}), params))
            .ended();
        assert!(reply.error().contains(cause), "{}", reply.error());
    }
    let reply = session
        .json(json!({"prompt": "Go", "grammar": "root ::= <nothing>"}))
        .ended();
    assert!(reply.error().contains("<nothing>"));
    assert!(session.history().is_empty());
}

#[test]
fn a_grammar_that_explodes_midway_ends_only_its_turn() {
    let session = Session::tiny(json!({}));
    let grammar = r#"root ::= "a" root "b" | "a" root "c""#;
    let reply = session
        .json(json!({"prompt": "Go", "grammar": grammar, "max_tokens": 100}))
        .ended();
    assert!(reply.error().contains("ambiguous"));
    assert_eq!(session.says("Fine").ok().spoken(), "Fine");
}
