use super::*;

const RUN: &str = r#"<tool_call>{"name": "run", "arguments": {"count": 1}}</tool_call>"#;

/// Each is `say("Hi \"you\"\n😀")`.
pub const SPEECHES: [&str; 14] = [
    r#"<tool_call>{"name": "say", "arguments": {"text": "Hi \"you\"\n\ud83d\ude00"}}</tool_call>"#,
    "<tool_call>\n<function=say>\n<parameter=text>\nHi \"you\"\n😀\n</parameter>\n</function>\n</tool_call>",
    "<function=say>\n<parameter=text>\nHi \"you\"\n😀\n</parameter>\n</function>\n</tool_call>",
    r#"<function=say>{"text": "Hi \"you\"\n😀"}</function>"#,
    "<tool_call>say\n<arg_key>text</arg_key>\n<arg_value>Hi \"you\"\n😀</arg_value>\n</tool_call>",
    "<｜tool▁calls▁begin｜><｜tool▁call▁begin｜>function<｜tool▁sep｜>say\n```json\n\
     {\"text\": \"Hi \\\"you\\\"\\n😀\"}\n```<｜tool▁call▁end｜><｜tool▁calls▁end｜>",
    "<｜DSML｜tool_calls>\n<｜DSML｜invoke name=\"say\">\n<｜DSML｜parameter name=\"text\" \
     string=\"true\">Hi \"you\"\n😀</｜DSML｜parameter>\n</｜DSML｜invoke>\n</｜DSML｜tool_calls>",
    r#"[TOOL_CALLS]say[CALL_ID]a1b2c3d4e[ARGS]{"text": "Hi \"you\"\n😀"}"#,
    r#"[TOOL_CALLS] [{"name": "say", "arguments": {"text": "Hi \"you\"\n😀"}, "id": "a1"}]"#,
    r#"<|channel|>commentary to=functions.say <|constrain|>json<|message|>{"text": "Hi \"you\"\n😀"}"#,
    "<|tool_call>call:say{text:<|\"|>Hi \"you\"\n😀<|\"|>}<tool_call|>",
    "<|tool_call_start|>[say(text=\"Hi \"you\"\n😀\")]<|tool_call_end|>",
    r#"<function_calls>say('Hi "you"\n😀')</function_calls>"#,
    r#"<|START_ACTION|>[{"tool_name": "say", "parameters": {"text": "Hi \"you\"\n😀"}}]<|END_ACTION|>"#,
];
const SPEECH: &str = "Hi \"you\"\n😀";

fn run() -> Event {
    call("run", json!({"count": 1}))
}

#[test]
fn say_speaks_before_its_call_is_complete() {
    for reply in SPEECHES {
        let complete = [say(SPEECH), call("say", json!({"text": SPEECH}))];
        assert_eq!(read(reply), complete, "{reply}");
        let mut parser = ReplyParser::new(config(EVERY_FAMILY));
        let start = &reply[..reply.find("Hi").unwrap() + 2];
        assert_eq!(parser.push(start.as_bytes(), false), [say("Hi")], "{reply}");
    }
}

#[test]
fn a_call_cut_anywhere_leaks_no_markup_and_is_whole_or_not_dispatched() {
    for reply in SPEECHES {
        for length in 1..reply.len() {
            let start = &reply.as_bytes()[..length];
            match &read_pieces(config(EVERY_FAMILY), [start], true)[..] {
                [] => {}
                [Event::Say(text)] if SPEECH.starts_with(text) => {}
                events => assert_eq!(events, read(reply), "{}", String::from_utf8_lossy(start)),
            }
        }
    }
}

#[test]
fn prose_may_stand_on_both_sides() {
    let events = read(&format!("Sure.{RUN}{RUN} Done."));
    assert_eq!(events, [text("Sure."), run(), run(), text(" Done.")]);
}

#[test]
fn slips_that_leave_the_meaning_clear_are_forgiven() {
    for body in [
        r#"{"name": "run", "arguments": {"count": 1}}"#,
        r#"{"name": "run", "arguments": {"count": 1}"#,
        r#"{"name": "run", "arguments": {"count": 1}</tool_call>"#,
        r#"{"name": "run", "arguments": {"count": 1}}}</tool_call>"#,
        r#"{"arguments": {"count": 1,}, "name": "run"}</tool_call>"#,
        r#"{'name': 'run', 'parameters': '{"count": 1}'}</tool_call>"#,
        r#"{"name": "run", "count": 1}</tool_call>"#,
        r#"{"type": "function", "function": {"name": "run", "arguments": {"count": 1}}}"#,
        "\n```json\n{\"name\": \"run\", \"arguments\": {\"count\": 1}}\n```\n</tool_call>",
        "<function=run><parameter=count>01</parameter></tool_call>",
        "\n<function=run>\n<parameter=count>\n1\n</function>\n</tool_call>",
        "run<arg_key>count</arg_key><arg_value>1</arg_value>",
    ] {
        assert_eq!(read(&format!("<tool_call>{body}")), [run()], "{body}");
    }
}

#[test]
fn the_schema_types_a_tagged_argument_and_its_text_is_kept_exactly() {
    let command = "  a && b <c> &amp; \\n\n</parameter> d\n";
    let arguments = [
        ("zip", "02134", json!("02134")),
        ("zip", "true", json!("true")),
        ("level", "1", json!("1")),
        ("count", "7", json!(7)),
        ("note", "null", json!(null)),
        ("note", "12", json!("12")),
        ("other", "{'a': [True, None]}", json!({"a": [true, null]})),
        ("other", "007", json!("007")),
        ("command", command, json!(command)),
    ];
    for (key, written, value) in arguments {
        let reply = format!(
            "<tool_call>\n<function=run>\n<parameter={key}>\n{written}\n</parameter>\n</function>"
        );
        assert_eq!(read(&reply), [call("run", json!({key: value}))]);
    }
}

#[test]
fn a_malformed_block_is_text() {
    for reply in [
        "<tool_call>{not json}</tool_call> Sorry.",
        r#"<tool_call>{"arguments": {}}</tool_call>"#,
        r#"<tool_call>{"name": "run", "arguments": {"count": "#,
        "<tool_call>oops</tool_call>",
        "Write <tool_call> and then the JSON.",
    ] {
        assert_eq!(read(reply), [text(reply)]);
    }
    let deep = format!("<tool_call>{{\"a\": {}", "[".repeat(10_000));
    assert_eq!(read(&deep), [text(&deep)]);
    let events = read(&format!("<tool_call>{{]</tool_call>{RUN}"));
    assert_eq!(events, [text("<tool_call>{]</tool_call>"), run()]);
}

#[test]
fn a_broken_say_is_not_spoken_twice() {
    let events =
        read(r#"<tool_call>{"name": "say", "arguments": {"text": "Hi" oops}}</tool_call>"#);
    assert_eq!(events, [say("Hi"), call("say", json!({"text": "Hi"}))]);
}

#[test]
fn say_speaks_also_when_its_name_comes_last_or_its_argument_is_misnamed() {
    let events = read(r#"<tool_call>{"arguments": {"message": "Hi"}, "name": "say"}"#);
    assert_eq!(events[0], say("Hi"));
}

#[test]
fn an_undeclared_tool_is_reported_and_never_speaks() {
    let undeclared = |name: &str| [Event::UndeclaredCall { name: name.into() }];
    assert_eq!(
        read_with(ReplyConfig::default, SPEECHES[0]),
        undeclared("say")
    );
    let built_in = "<|channel|>analysis to=python code<|message|>print(1)";
    assert_eq!(read(built_in), undeclared("python"));
}

#[test]
fn a_call_inside_reasoning_counts_unless_the_model_thinks_better_of_it() {
    assert_eq!(read(&format!("<think>hm{RUN}")), [reasoning("hm"), run()]);
    assert_eq!(
        read(&format!("<think>{RUN}</think>Ok")),
        [run(), text("Ok")]
    );
    assert_eq!(read(&format!("<think>{RUN}</think>{RUN}")), [run()]);
    let events = read(&format!("<think>{}? No.</think>Ok", SPEECHES[0]));
    assert_eq!(events, [reasoning("? No."), text("Ok")]);
}

#[test]
fn llama_3_calls_are_told_from_other_json() {
    let read = |reply| read_with(|| config(LLAMA_3), reply);
    let bare = r#"{"name": "run", "parameters": {"count": 1}}"#;
    let twice = format!("Ok. {bare}; {bare}");
    assert_eq!(read(&twice), [text("Ok. "), run(), run()]);
    assert_eq!(read("<|python_tag|>run.call(count=1)"), [run()]);
    let person = r#"{"name": "Ada", "age": 36}"#;
    assert_eq!(read(person), [text(person)]);
}

#[test]
fn the_reader_takes_over_for_an_unknown_family() {
    let config = || ReplyConfig {
        dialect: Dialect::default().with_markers(&["<<do".into()], Some(("<<hm", "hm>>")), &[]),
        reader: Some(Box::new(|reply: &str| {
            (reply.ends_with("run 1>>")).then(|| vec![("run".into(), json!({"count": 1}))])
        })),
        ..config("")
    };
    let events = read_with(config, "<<hm so hm>>Ok.<<do run 1>>");
    assert_eq!(events, [reasoning("so "), text("Ok."), run()]);
    assert_eq!(read_with(config, "<<do what"), [text("<<do what")]);
    assert_eq!(read_pieces(config(), [&b"<<do run 1>>"[..]], true), []);
}
