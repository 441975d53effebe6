//! Whatever a family's grammar lets a model write is read as calls that obey their schema.

use std::collections::BTreeSet;

use super::*;
use chat::{DeclaredTool, Event, Jinja, ReplyConfig, ReplyParser};

const TEMPLATES: [&str; 16] = [
    "deepseekv4_1_flash",
    "gemma4",
    "glm4moe",
    "glm5",
    "gptoss",
    "inkling",
    "laguna_v3",
    "lfm2_2_5",
    "llama3_1",
    "mistral_medium_3_5",
    "muse_glimmer",
    "nemotron_3_nano",
    "olmo3_instruct",
    "qwen3",
    "qwen3_6",
    "qwen3_coder",
];

fn parameters() -> Value {
    json!({
        "type": "object",
        "properties": {
            "unit": {"type": "string", "enum": ["°C", "1", "it's"]},
            "zip": {"type": "string", "pattern": r"^\d{3}$"},
            "days": {"$ref": "#/$defs/days"},
            "note": {"anyOf": [{"type": "string", "minLength": 5, "maxLength": 6}, {"type": "null"}]},
            "text": {"type": "string"},
            "stops": {"type": "array", "minItems": 1, "maxItems": 2, "items": {
                "type": "object",
                "properties": {"at": {"enum": ["a", 2]}, "wait": {"type": "boolean"}},
                "required": ["at"],
            }},
        },
        "required": ["unit", "zip", "days"],
        "$defs": {"days": {"type": "integer", "minimum": 3, "maximum": 12}},
    })
}

fn obeys(arguments: &Value) -> bool {
    let is_stop = |stop: &Value| {
        (stop["at"] == "a" || stop["at"] == 2) && stop.get("wait").is_none_or(Value::is_boolean)
    };
    let fits = |(key, value): (&String, &Value)| match (key.as_str(), value) {
        ("unit", Value::String(unit)) => ["°C", "1", "it's"].contains(&&**unit),
        ("zip", Value::String(zip)) => zip.len() == 3 && zip.parse::<u32>().is_ok(),
        ("days", days) => days.as_i64().is_some_and(|days| (3..=12).contains(&days)),
        ("note", Value::String(note)) => (5..=6).contains(&note.chars().count()),
        ("note", Value::Null) | ("text", Value::String(_)) => true,
        ("stops", Value::Array(stops)) => {
            (1..=2).contains(&stops.len()) && stops.iter().all(is_stop)
        }
        _ => false,
    };
    ["unit", "zip", "days"]
        .iter()
        .all(|key| arguments.get(key).is_some())
        && arguments.as_object().unwrap().iter().all(fits)
}

/// A random reply. Where any text is allowed, it writes a word and then what may end the text.
fn random_reply(spec: &Grammar, closers: &[&str], random: &mut fastrand::Rng) -> String {
    let mut constraint = constraint(spec).unwrap();
    let (mut reply, mut planned) = (Vec::new(), Vec::new());
    while !constraint.allows(END).unwrap() || (reply.len() < 500 && random.bool()) {
        assert!(reply.len() < 20_000, "{}", String::from_utf8_lossy(&reply));
        let allowed = (0..=255u8).filter(|&byte| constraint.allows(byte.into()).unwrap());
        let mut allowed: Vec<_> = allowed.collect();
        if allowed.len() > 100 {
            allowed = b"abc ".into();
            if planned.is_empty() && random.usize(..3) == 0 {
                planned.extend(random.choice(closers).unwrap().bytes().rev());
            }
        }
        let next = planned
            .pop()
            .filter(|&byte| constraint.allows(byte.into()).unwrap());
        planned.truncate(if next.is_some() { usize::MAX } else { 0 });
        let Some(byte) = next.or_else(|| random.choice(allowed)) else {
            break;
        };
        constraint.accept(byte.into()).unwrap();
        reply.push(byte);
    }
    String::from_utf8(reply).unwrap()
}

fn closers(dialect: &str) -> &'static [&'static str] {
    match dialect {
        "qwen-xml" => &["\n</parameter>"],
        "glm" => &["</arg_value>"],
        "deepseek-dsml" => &["</｜DSML｜ parameter>"],
        "muse" => &["</atem:parameter>"],
        "gemma4" => &["<|\"|>"],
        "lfm2" | "olmo3" => &["\",", "',"],
        _ => &["\""],
    }
}

#[test]
fn random_required_calls_are_read_and_obey_their_schema() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut failures = Vec::new();
    for name in TEMPLATES {
        let path = test_support::cache_dir().join(format!("templates/{name}.jinja"));
        let source = std::fs::read_to_string(path).unwrap();
        let dialect = Dialect::detect(Some(&source));
        let format = tool_format(Some(&source), &[tool("plan", parameters())], true).unwrap();
        let mut keys = BTreeSet::new();
        for _ in 0..20 {
            let reply = random_reply(
                format.calls.grammar().unwrap(),
                closers(dialect.name()),
                &mut random,
            );
            let mut parser = ReplyParser::new(ReplyConfig {
                tools: vec![DeclaredTool {
                    name: "plan".into(),
                    parameters: parameters(),
                }],
                dialect: dialect.clone(),
                prompt_tail: match dialect.name() {
                    "inkling" => "<|message_model|>".into(),
                    _ => "<|start|>assistant".into(),
                },
                ..ReplyConfig::default()
            });
            let events = [parser.push(reply.as_bytes(), false), parser.finish(false)].concat();
            let mut is_good = |event: &Event| match event {
                Event::Call { arguments, .. } => {
                    keys.extend(arguments.as_object().unwrap().keys().cloned());
                    obeys(arguments)
                }
                _ => false,
            };
            if events.is_empty() || !events.iter().all(&mut is_good) {
                failures.push(format!("{name}: {reply:?} is read as {events:?}"));
                break;
            }
        }
        if keys.len() != 6 {
            failures.push(format!("{name} wrote only {keys:?}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn the_lazy_grammar_admits_the_call_that_a_template_writes_unless_it_breaks_the_schema() {
    let level = json!({"type": "integer", "description": "", "minimum": 1, "maximum": 9});
    let text = json!({"type": "string", "description": ""});
    let properties =
        json!({"level": level, "on": {"type": "boolean", "description": ""}, "text": text});
    let mut tools = [tool(
        "plan",
        json!({"type": "object", "properties": properties, "required": ["level"]}),
    )];
    tools[0]["function"]["description"] = "Plans.".into();

    let (mut failures, mut checked) = (Vec::new(), 0);
    for entry in std::fs::read_dir(test_support::cache_dir().join("templates")).unwrap() {
        let path = entry.unwrap().path();
        let source = std::fs::read_to_string(&path).unwrap();
        let jinja = Jinja::new(&source).unwrap();
        // The reply up to the end of its last argument.
        let written = |level: i32| {
            let arguments = json!({"level": level, "on": true, "text": "it's <b> && é END"});
            let call = json!({"id": "call00000", "type": "function", "function": {"name": "plan", "arguments": arguments}});
            let messages = json!([{"role": "user", "content": "Question"}, {"role": "assistant", "content": "", "tool_calls": [call]}]);
            let text = jinja.render_json(&json!({"messages": messages, "tools": tools, "bos_token": "", "eos_token": ""})).ok()?;
            let reply = text
                .contains("Plans.")
                .then_some(text.split_once("Question")?.1)?;
            Some(format!("</think>{}", reply.split_once("END")?.0))
        };
        let (Some(good), Some(bad)) = (written(3), written(77)) else {
            continue;
        };
        checked += 1;
        let format = tool_format(Some(&source), &tools, false).unwrap();
        let admits = |text| after(format.calls.grammar().unwrap(), text).is_ok();
        if !admits(&good) || admits(&bad) {
            failures.push(format!("{}: {} {good:?}", path.display(), admits(&good)));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(checked >= 70, "only {checked} templates wrote a call");
}

#[test]
fn open_combined_and_recursive_schemas_bind_arguments_that_are_not_json() {
    let path = test_support::cache_dir().join("templates/gemma4.jinja");
    let source = std::fs::read_to_string(path).unwrap();
    let has = |key: &str| json!({"properties": {key: {"type": "integer"}}, "required": [key]});
    let many = Map::from_iter(
        "abcdefg"
            .chars()
            .map(|key| (key.to_string(), json!({"const": 1}))),
    );
    let many = json!({"required": many.keys().collect::<Vec<_>>(), "properties": many});
    let pair = json!({"prefixItems": [{"type": "integer"}, {"type": "string", "format": "date"}]});
    for (parameters, good, bad) in [
        (json!({"type": "object"}), "x:{y:[1,null]}", "x:{y}"),
        (
            json!({"properties": {"next": {"$ref": "#"}}}),
            "next:{next:{}}",
            "next:{next:1}",
        ),
        (json!({"allOf": [has("a"), has("b")]}), "b:1,a:2", "a:2"),
        (json!({"anyOf": [has("a"), has("b")]}), "b:1", "a:1,b:1"),
        (
            json!({"properties": {"p": pair}}),
            "p:[1,<|\"|>2020-01-31<|\"|>]",
            "p:[1,<|\"|>soon<|\"|>]",
        ),
        (
            many,
            "a:1,b:1,c:1,d:1,e:1,f:1,g:1",
            "a:1,b:1,c:1,d:1,e:1,f:1",
        ),
    ] {
        let format = tool_format(Some(&source), &[tool("f", parameters)], true).unwrap();
        let admits = |arguments| {
            matches(
                format.calls.grammar().unwrap(),
                &format!("<|tool_call>call:f{{{arguments}}}<tool_call|>"),
            )
        };
        assert!(admits(good) && !admits(bad), "{good}");
    }
}
