//! What a tool's schema lets through, and the order of its keys.

use serde_json::{Value, json};
use test_support::templates::source;
use test_support::{Reply, Scripted, Session, merged};

use crate::{call, dispatched};

fn with_tool(parameters: Value) -> Value {
    json!({"chat_template": source("qwen2_5"), "tools": [{"name": "f", "parameters": parameters}]})
}

fn of_argument(schema: Value) -> Value {
    json!({"type": "object", "properties": {"a": schema}, "required": ["a"]})
}

fn calls_with(params: Value, arguments: &str) -> Reply {
    let written =
        format!("<tool_call>\n{{\"name\": \"f\", \"arguments\": {arguments}}}\n</tool_call>");
    Scripted::new(merged(params, json!({"max_tokens": 200}))).says(&written)
}

#[test]
fn a_valid_value_is_written_and_dispatched_whole() {
    for (schema, value) in [
        (json!({"type": "string", "pattern": "\\S"}), r#""buy milk""#),
        (json!({"type": "string", "pattern": "^job"}), r#""job_42""#),
        (
            json!({"allOf": [{"type": "string"}, {"enum": ["x", "y"]}]}),
            r#""y""#,
        ),
        (
            json!({"allOf": [{"type": "integer"}, {"minimum": 2}]}),
            "25",
        ),
        (
            json!({"type": "object", "patternProperties": {"^x": {"type": "integer"}}}),
            r#"{"x1": 1}"#,
        ),
        (json!({"type": "number"}), "1.2e-06"),
        (json!({"type": "string", "nullable": true}), "null"),
        (
            json!({"type": "object", "properties": {}}),
            r#"{"any": [1]}"#,
        ),
        (json!({"$ref": "#/nowhere"}), r#"[1, "x"]"#),
        (json!({"$ref": "other.json"}), "true"),
    ] {
        let arguments = format!(r#"{{"a": {value}}}"#);
        let reply = calls_with(with_tool(of_argument(schema)), &arguments).ok();
        let expected: Value = serde_json::from_str(&arguments).unwrap();
        assert_eq!(dispatched(&reply), json!([["f", expected]]));
    }
}

#[test]
fn an_invalid_value_cannot_be_written_and_is_refused_where_no_grammar_binds() {
    let either = |keyword: &str| {
        let properties = json!({"minutes": {"type": "integer"}, "at": {"type": "string"}});
        json!({"type": "object", "properties": properties, keyword: [{"required": ["minutes"]}, {"required": ["at"]}]})
    };
    for (parameters, bad, place) in [
        (either("anyOf"), json!({"minutes": "five"}), "/minutes"),
        (either("oneOf"), json!({"minutes": "five"}), "/minutes"),
        (
            of_argument(json!({"type": "number", "minimum": 0})),
            json!({"a": -1.99}),
            "/a",
        ),
    ] {
        let params = with_tool(parameters);
        let bound = calls_with(params.clone(), &bad.to_string()).ok();
        assert!(
            bound
                .all("tool_call")
                .iter()
                .all(|call| call["args"] != bad)
        );

        let unbound = Session::tiny(params).says(&call("f", bad));
        assert_eq!(unbound.one("error")["code"], "invalid_arguments");
        assert!(unbound.error().contains(place), "{}", unbound.error());
        assert_eq!(dispatched(&unbound), json!([]));
    }
}

#[test]
fn a_keyword_that_no_grammar_binds_is_checked_before_dispatch() {
    let params = with_tool(of_argument(json!({"type": "array", "uniqueItems": true})));
    let reply = calls_with(params, r#"{"a": [1, 1]}"#);
    assert_eq!(reply.one("error")["code"], "invalid_arguments");
    assert_eq!(
        (reply.spoken(), dispatched(&reply)),
        (String::new(), json!([]))
    );
}

const IN_ORDER: &str = r#"{"thought": "Hm", "answer": "Yes"}"#;
const REVERSED: &str = r#"{"answer": "Yes", "thought": "Hm"}"#;

/// As the host delivers it.
fn sorted_schema() -> Value {
    let properties = json!({"answer": {"type": "string"}, "thought": {"type": "string"}});
    json!({"properties": properties, "required": ["thought", "answer"], "type": "object"})
}

#[test]
fn sorted_keys_may_be_written_in_any_order_and_are_shown_as_required_lists_them() {
    for written in [IN_ORDER, REVERSED] {
        let reply = Scripted::new(json!({"json_schema": sorted_schema()})).says(written);
        assert_eq!(reply.ok().spoken(), written);
        assert_eq!(
            calls_with(with_tool(sorted_schema()), written)
                .ok()
                .one("tool_call")["args"]["answer"],
            "Yes"
        );
    }
    let prompt = Session::tiny(with_tool(sorted_schema())).prompt_for("Hi");
    assert!(
        prompt.contains(r#""parameters": {"type": "object", "properties": {"thought""#),
        "{prompt}"
    );
}

#[test]
fn a_string_of_json_keeps_the_order_of_its_keys() {
    let schema = json!({"type": "object", "required": ["answer", "thought"], "properties": {
        "thought": {"const": "Hm"},
        "answer": {"const": "Yes"},
    }});
    let reply = Scripted::new(json!({"json_schema": schema.to_string()})).says(REVERSED);
    assert!(reply.ok().spoken().starts_with(r#"{"thought""#));

    let mut whole = with_tool(schema.clone());
    whole["tools"] = whole["tools"].to_string().into();
    for params in [whole, with_tool(schema.to_string().into())] {
        let reply = calls_with(params, REVERSED).ok();
        let arguments = reply.one("tool_call")["args"].as_object().unwrap();
        assert_eq!(Vec::from_iter(arguments.keys()), ["thought", "answer"]);
    }
}

#[test]
fn what_the_grammar_forces_is_drafted() {
    let params = merged(
        with_tool(of_argument(json!({"const": "a long and certain value"}))),
        json!({"tool_choice": "f"}),
    );
    let reply = calls_with(params, r#"{"a": "a long and certain value"}"#).ok();
    assert!(reply.stat("draft_accepted") >= 20, "{:?}", reply.frames);
}
