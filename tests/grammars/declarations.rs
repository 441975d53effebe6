//! The right calls of real declarations, in each family's form.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use test_support::declarations::{Case, cases};
use test_support::templates;

use crate::round_trip;

/// An object that declares properties is given no others, unless it allows them by a keyword.
fn has_undeclared_key(schema: &Value, value: &Value) -> bool {
    let declared = schema["properties"].as_object().filter(|it| !it.is_empty());
    match (value, declared) {
        (Value::Object(members), Some(declared)) => (members.iter()).any(|(key, value)| {
            declared
                .get(key)
                .is_none_or(|it| has_undeclared_key(it, value))
        }),
        (Value::Array(items), _) => items
            .iter()
            .any(|it| has_undeclared_key(&schema["items"], it)),
        _ => false,
    }
}

/// Without quotes, `42` is a number wherever the schema allows one.
fn has_ambiguous_text(schema: &Value, arguments: &Value) -> bool {
    let mut arguments = arguments.as_object().into_iter().flatten();
    arguments.any(|(key, value)| {
        let is_json = |text| serde_json::from_str::<Value>(text).is_ok();
        schema["properties"][key]["type"] != "string" && value.as_str().is_some_and(is_json)
    })
}

/// The limit in the manual that keeps a call from its round trip.
fn stated_limit(template: &str, case: &Case) -> Option<&'static str> {
    let (schema, arguments) = (&case.tool["parameters"], &case.arguments);
    let has_slashed_element = template == "MiniMax-M3" && arguments.to_string().contains("{\"/");
    (has_undeclared_key(schema, arguments).then_some("an undeclared key"))
        .or(has_ambiguous_text(schema, arguments).then_some("text that reads as JSON"))
        .or(has_slashed_element.then_some("a key that starts with a slash"))
}

/// Each form of call takes every `stride`th case, from another start.
fn run(stride: usize) {
    let ((cases, invalid), mut unexplained) = (cases(), Vec::new());
    println!(
        "{} calls, and {invalid} that break their own declaration",
        cases.len()
    );
    assert!(cases.len() > 2400);
    for (index, template) in templates::of_each_form().iter().enumerate() {
        let (mut misses, mut count) = (BTreeMap::<_, usize>::new(), 0);
        for case in cases.iter().skip(index % stride).step_by(stride) {
            count += 1;
            let turn = template.with_tools(&Value::from([case.tool.clone()]));
            let name = case.tool["name"].as_str().unwrap();
            if let Err(failure) = round_trip(&turn, name, &case.arguments) {
                match stated_limit(&template.name, case) {
                    Some(limit) => *misses.entry(limit).or_default() += 1,
                    None => unexplained.push(format!("{}, {}: {failure}", template.name, case.id)),
                }
            }
        }
        let missed: usize = misses.values().sum();
        println!(
            "{}: {} of {count}; {misses:?}",
            template.name,
            count - missed
        );
        assert!(stride > 1 || missed * 100 <= count);
    }
    assert!(unexplained.is_empty(), "{}", unexplained.join("\n"));
}

#[test]
fn the_right_calls_of_real_declarations_are_admitted_and_read_back() {
    run(std::env::var("EVERY_DECLARATION").map_or(16, |_| 1));
}

#[test]
fn a_key_without_quotes_may_be_a_path() {
    let template = templates::Template::named("gemma4");
    let parameters = json!({"properties": {"files": {"type": "object"}}});
    let turn = template.with_tools(&json!([{"name": "f", "parameters": parameters}]));
    round_trip(&turn, "f", &json!({"files": {"/Applications/My.app": "x"}})).unwrap();
}
