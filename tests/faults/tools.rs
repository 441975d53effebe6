//! Faulty tools and odd templates cost a warning at most.

use serde_json::{Value, json};
use test_support::{Scripted, Session, templates};

use test_support::child::{assert_exit_code, run_alone};

/// The warnings and errors that `body` logs.
fn complaints(test: &str, body: impl FnOnce()) -> Vec<String> {
    let output = run_alone(&format!("tools::{test}"), body);
    assert_exit_code(&output, 0);
    let log = String::from_utf8_lossy(&output.stderr);
    let is_ordinary = |line: &&str| {
        line.is_empty()
            || ["DEBUG", "INFO", "no GPU found"]
                .iter()
                .any(|it| line.contains(it))
    };
    let lines = log.lines().filter(|line| !is_ordinary(line));
    lines.map(str::to_owned).collect()
}

fn with_argument(name: &str, schema: Value) -> Value {
    json!({"name": name, "parameters": {"type": "object", "properties": {"a": schema}}})
}

#[test]
fn each_faulty_tool_is_named_once_and_the_others_work() {
    let log = complaints("each_faulty_tool_is_named_once_and_the_others_work", || {
        let deep = (0..125).fold(json!({}), |items, _| json!({"items": items}));
        let params = json!({"tools": [
            with_argument("dangling", json!({"$ref": "#/nowhere"})),
            with_argument("untyped", json!({"type": "text"})),
            {"name": "deep", "parameters": deep.to_string()},
            {"name": "no spaces"},
            {"name": "twice"},
            {"name": "twice"},
            {"name": "good"},
        ]});
        let session = Session::tiny(params);
        for name in ["dangling", "untyped", "twice", "good"] {
            let call = json!({"name": name, "arguments": {}});
            let reply = session.says(&format!("<tool_call>{call}</tool_call>")).ok();
            assert_eq!(reply.one("tool_call")["tool"], name);
            session.command("reset", json!({}));
        }
    });
    for name in ["dangling", "untyped", "deep", "no spaces", "twice"] {
        let lines = log.iter().filter(|line| line.contains(name));
        assert_eq!(lines.count(), 1, "{name}: {log:#?}");
    }
    assert_eq!(log.len(), 5, "{log:#?}");
}

#[test]
fn openai_params_arrive_without_a_warning() {
    let log = complaints("openai_params_arrive_without_a_warning", || {
        let session = Session::tiny(json!({
            "chat_template": templates::source("gptoss"),
            "reasoning_effort": "low",
            "tools": [{"type": "function", "function": {"name": "f", "description": "F.", "strict": true}}],
            "tool_choice": {"type": "function", "function": {"name": "f"}},
        }));
        assert!(session.prompt_for("Hi").contains("Reasoning: low"));
        let rendered = session.render(json!({"prompt": "Hi", "reasoning_effort": "high"}));
        assert!(
            rendered["prompt"]
                .as_str()
                .unwrap()
                .contains("Reasoning: high")
        );
    });
    assert_eq!(log, Vec::<String>::new());
}

#[test]
fn every_real_template_is_loaded_in_silence() {
    let log = complaints("every_real_template_is_loaded_in_silence", || {
        for (_, source) in templates::SOURCES.iter() {
            let tools = json!([{"name": "f", "description": "F."}]);
            let params = json!({"chat_template": source, "tools": tools});
            Scripted::new(params).silent().prompt_for("Hi");
        }
    });
    assert_eq!(log, Vec::<String>::new());
}
