use super::*;

const GOOD: &str = r#"<tool_call>{"name": "set", "arguments": {"level": 3}}</tool_call>"#;
const BAD: &str = r#"<tool_call>{"name": "set", "arguments": {"level": "x"}}</tool_call>"#;

fn grammar(required: bool) -> Grammar {
    let level = json!({"properties": {"level": {"type": "integer"}}, "required": ["level"]});
    let tools = [tool("set", level), tool("ping", Value::Null)];
    let format = tool_format(None, &tools, required).unwrap();
    format.calls.grammar().unwrap().clone()
}

#[test]
fn prose_is_free_and_calls_are_bound() {
    let spec = grammar(false);
    assert!(matches(&spec, "Any <tool text"));
    assert!(matches(&spec, &format!("Sure. {GOOD}\n{GOOD}")));
    assert!(!matches(&spec, &format!("Sure. {BAD}")));
    assert!(!matches(&spec, "<tool_call>"));
    let started = after(&spec, r#"<tool_call>{"name": "p"#).unwrap();
    assert_eq!(started.forced_text(), "ing\",");
}

#[test]
fn reasoning_may_mention_a_call() {
    let spec = grammar(false);
    assert!(matches(
        &spec,
        &format!("<think>use <tool_call> here</think>{GOOD}")
    ));
    assert!(!matches(&spec, &format!("<think>hm</think>{BAD}")));
}

#[test]
fn a_required_call_leaves_no_room_for_prose() {
    let spec = grammar(true);
    assert!(matches(&spec, GOOD));
    assert!(!matches(&spec, ""));
    assert!(after(&spec, "S").is_err());
}

#[test]
fn a_bad_tool_schema_names_its_tool() {
    let tools = [tool("broken", json!({"type": "text"}))];
    let error = tool_format(None, &tools, false).err().unwrap().to_string();
    assert!(
        error.contains("`broken`") && error.contains("text"),
        "{error}"
    );
}
