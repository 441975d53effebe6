//! Byte for byte what Python's Jinja renders.

use std::io::{Seek, Write};
use std::process::Command;

use chat::{Ending, Jinja};
use serde_json::{Value, json};
use test_support::{cache_dir, merged};

use crate::corpus::{self, BOS, EOS, SOURCES, TEMPLATES, assistant, calls, result, system, user};

/// For each template, the text for each set of variables; `None` where Python raises.
fn python(templates: &[&str], variables: &[Value]) -> Vec<Vec<Option<String>>> {
    let mut job = tempfile::tempfile().unwrap();
    let text = json!({"templates": templates, "variables": variables}).to_string();
    job.write_all(text.as_bytes()).unwrap();
    job.rewind().unwrap();
    let output = Command::new(cache_dir().join("venv/bin/python"))
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/templates/reference.py"
        ))
        .stdin(job)
        .output()
        .expect("scripts/test.sh makes the Python environment");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Templates print the date, so differences count only if it stayed the same meanwhile.
fn assert_no_differences(compare: impl Fn() -> Vec<String>) {
    let day = jiff::ZonedDateTime::now().date();
    let mut differences = compare();
    if jiff::ZonedDateTime::now().date() != day {
        differences = compare();
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

/// The two known differences: `~` writes a small number with no exponent, and `|safe` does not
/// make what is added to it HTML.
fn as_we_render(name: &str, python: String) -> String {
    let changes: &[_] = match name {
        "GigaChat3-10B-A1.8B" | "GigaChat3.1-10B-A1.8B" => {
            &[("default: 1e-05", "default: 0.00001")]
        }
        "meetkai-functionary-medium-v3.2" => &[("Default=1e-05", "Default=0.00001")],
        "meetkai-functionary-medium-v3.1" => &[
            ("&#34;", "\""),
            ("&#39;", "'"),
            ("&lt;", "<"),
            ("&gt;", ">"),
            ("&amp;", "&"),
        ],
        _ => &[],
    };
    (changes.iter()).fold(python, |text, (from, to)| text.replace(from, to))
}

fn difference(expected: &str, found: Result<String, impl ToString>) -> Option<String> {
    let found = match found {
        Ok(found) if found == expected => return None,
        Ok(found) => found,
        Err(error) => return Some(error.to_string()),
    };
    let same = (expected.chars().zip(found.chars())).take_while(|(a, b)| a == b);
    let start = same.count().saturating_sub(20);
    let excerpt = |text: &str| text.chars().skip(start).take(80).collect::<String>();
    Some(format!(
        "expected {:?}, found {:?}",
        excerpt(expected),
        excerpt(&found)
    ))
}

fn variables(messages: &[Value], tools: &[Value]) -> Value {
    json!({
        "messages": messages,
        "tools": (!tools.is_empty()).then_some(tools),
        "documents": null,
        "add_generation_prompt": true,
        "enable_thinking": false,
        "bos_token": BOS,
        "eos_token": EOS,
    })
}

fn arguments() -> Value {
    json!({
        "place": "Zürich \"Süd\" & <it's> \\ \n\t\u{1}\u{a0}\u{200b}😀",
        "days": -3,
        "margin": [1e-5, 2.5, 3.0, 1e16, 12_345_678_901_234_567_890_u64],
        "detail": {"wind": true, "none": null, "empty": {}, "list": [], "names": ["it's", "a\u{a0}\"b\"'"]},
        "items": ["tea"],
        "Zone": false,
        "absent": null,
        "tiny": 1e-7,
    })
}

fn conversations() -> Vec<Vec<Value>> {
    let question = user("  Weather in Zürich?\n\"Quick\" <please> & 😀\u{1f} \n");
    let thought = json!({"reasoning_content": "\nHm.\n", "thinking": "\nHm.\n"});
    let call = calls("", &[arguments()]);
    let two_calls = calls("Looking.", &[json!({"place": "Oslo"}), json!({})]);
    let answer = result(0, "{\"sky\": \"clear\"}\n");
    let replies = [
        vec![],
        vec![assistant(" Sunny. "), user("Thanks")],
        vec![merged(assistant("Sunny."), thought.clone()), user("Thanks")],
        vec![assistant("<think>\nHm.\n</think>\n\nSunny.")],
        vec![call.clone()],
        vec![call.clone(), answer.clone()],
        vec![
            merged(call, thought),
            answer.clone(),
            assistant("Clear."),
            user("Thanks"),
        ],
        vec![two_calls, answer, result(1, "42"), user("And?")],
    ];
    let openings = [
        vec![question.clone()],
        vec![system("Be brief.\n"), question],
    ];
    let all = openings.iter().flat_map(|opening| {
        (replies.iter()).map(move |rest| [opening.clone(), rest.clone()].concat())
    });
    all.collect()
}

/// The same conversation as other clients send it: typed, or with JSON text and null content.
fn reshaped(messages: &[Value]) -> [Vec<Value>; 2] {
    let (mut typed, mut openai) = (messages.to_vec(), messages.to_vec());
    for message in &mut typed {
        message["content"] = json!([{"type": "text", "text": message["content"]}]);
    }
    for message in openai
        .iter_mut()
        .filter(|each| each["tool_calls"].is_array())
    {
        for call in message["tool_calls"].as_array_mut().unwrap() {
            call["function"]["arguments"] = call["function"]["arguments"].to_string().into();
        }
        if message["content"] == "" {
            message["content"] = Value::Null;
        }
    }
    [typed, openai]
}

#[test]
fn every_real_template_renders_as_in_python() {
    let tools = corpus::tools();
    let mut cases = Vec::new();
    for messages in conversations() {
        let closed = json!({"add_generation_prompt": false, "enable_thinking": true});
        let functions = json!({"functions": "[]", "datetime": "Jan 01 2026"});
        cases.push(variables(&messages, &[]));
        cases.push(merged(variables(&messages, &[]), functions));
        cases.push(variables(&messages, &tools[..1]));
        cases.push(merged(variables(&messages, &tools), closed));
        cases.push(merged(
            variables(&messages, &tools[2..]),
            json!({"enable_thinking": true}),
        ));
        cases.extend(reshaped(&messages).map(|messages| variables(&messages, &tools[..1])));
    }
    let sources: Vec<_> = SOURCES.iter().map(|(_, source)| source.as_str()).collect();
    assert_no_differences(|| {
        let mut differences = Vec::new();
        let mut compared = 0;
        for ((name, source), expected) in SOURCES.iter().zip(python(&sources, &cases)) {
            assert!(
                expected.iter().any(Option::is_some),
                "Python renders no {name}"
            );
            compared += expected.iter().flatten().count();
            let jinja = Jinja::new(source).unwrap();
            let first =
                (cases.iter().zip(expected).enumerate()).find_map(|(index, (case, text))| {
                    let difference =
                        difference(&as_we_render(name, text?), jinja.render_json(case))?;
                    Some(format!("{name}, case {index}: {difference}"))
                });
            differences.extend(first);
        }
        println!("{compared} prompts of {} conversations", cases.len());
        differences
    });
}

/// The whole way from messages to a prompt adds nothing where the template needs no help.
#[test]
fn a_conversation_that_fits_is_not_adapted() {
    let chat = [
        system("Mark1"),
        user("Mark2"),
        assistant("Mark3"),
        user("Mark4"),
    ];
    let call = calls("", &[json!({"place": "Mark2", "days": 2})]);
    let tool_loop = [
        user("Mark1"),
        call,
        result(0, "Mark3"),
        assistant("Mark4"),
        user("?"),
    ];
    let cases = [(&chat[..], vec![]), (&tool_loop[..], corpus::tools())];
    let variables = (cases.each_ref()).map(|(messages, tools)| variables(messages, tools));
    let sources: Vec<_> = SOURCES.iter().map(|(_, source)| source.as_str()).collect();
    assert_no_differences(|| {
        let mut differences = Vec::new();
        let mut compared = 0;
        for ((name, template), expected) in TEMPLATES.iter().zip(python(&sources, &variables)) {
            for ((messages, tools), expected) in cases.iter().zip(expected) {
                let is_whole = |text: &String| {
                    (1..=4).all(|n| text.contains(&format!("Mark{n}")))
                        && (tools.is_empty() || text.contains("shop.order"))
                };
                let Some(expected) = expected.filter(is_whole) else {
                    continue;
                };
                compared += 1;
                let found = corpus::render(template, messages, tools, Ending::GenerationPrompt);
                let difference = difference(
                    &as_we_render(name, expected),
                    found.map(|prompt| prompt.text),
                );
                differences.extend(difference.map(|difference| format!("{name}: {difference}")));
            }
        }
        assert!(compared > 150, "only {compared} prompts were compared");
        differences
    });
}

#[test]
fn python_behaviour_that_other_templates_use() {
    let snippets = [
        "{{ value }} {{ value|string }} {{ [value.margin, (1,), (1, 2), none] }}",
        "{{ value|tojson }} {{ value|tojson(indent=2) }} {{ value|tojson(true, 0) }}",
        "{{ value|tojson(ensure_ascii=true, sort_keys=true, separators=(',', ':'), indent='\t') }}",
        "{{ {1: 2, none: 3, true: 0.5}|tojson }} {{ 1e100 }} {{ 0.0001 }} {{ 7 / 2 }} {{ -7 // 2 }}",
        "{% for key, item in value.items() %}{{ key }}={{ item }};{% endfor %}",
        "{% for x in [none, 'a', {}, [], 1, missing] %}{{ x is iterable }}{{ x is sequence }}{% endfor %}",
        "{{ 'a b  c '.rsplit(none, 1) }} {{ 'a.b.c'.rsplit('.', 1) }} {{ ' a b'.rsplit() }} {{ 'a b'.split() }}",
        "{{ 'a.b.c'.partition('.') }} {{ 'a.b.c'.rpartition('.') }} {{ 'a'.rpartition('.') }}",
        "{{ 'éab'.index('b') }} {{ 'ab'.removeprefix('a') }} {{ 'ab'.removesuffix('x') }} {{ [3, 4].index(4) }}",
        "{{ 'xxaxx'.strip('x') }} {{ 'ab'.startswith(('x', 'a')) }} {{ 'héllo'[1:-1][::-1] }}",
        "a\r\n  {% if true %}\r\n b\r{# note #}\n  {%+ endif +%}\nc\n",
        "{% set x = 1 %}{%- generation -%} {% set x = 2 %}{{ x }} {% endgeneration %}\n{{ x }} generation",
        "{% raw %}{% generation %}{% endraw %}{{ '{% generation %}' }}",
        "{% set ns = namespace() %}{% set ns.a = value %}{% set ns.b = 1, [2] %}{{ ns.a }}{{ ns.b }}{{ ns.a == value }}",
        "{% set ns = namespace(a=[]) %}{% for i in range(5) %}{% if i == 3 %}{% break %}{% endif %}\
         {% set ns.a = ns.a + [{'i': i}] if i else [] %}{% endfor %}{{ ns.a|tojson }}{{ ns.a[-1].i }}{{ ns.a|length }}",
        "{{ 'a\\n\\nb\\n'|indent }}|{{ '{\\n'|indent(2, first=true) }}|{{ 'a\\n\\nb'|indent('>', false, true) }}",
        "{{ strftime_now('%A %d %b %Y, %B %-d, %y-%m') }}",
    ];
    let case = json!({"value": arguments()});
    assert_no_differences(|| {
        let expected = python(&snippets, std::slice::from_ref(&case));
        let compare = |(snippet, expected): (&&str, Vec<Option<String>>)| {
            let found = Jinja::new(snippet).and_then(|jinja| jinja.render_json(&case));
            let difference = difference(expected[0].as_ref().expect(snippet), found)?;
            Some(format!("{snippet}: {difference}"))
        };
        snippets.iter().zip(expected).filter_map(compare).collect()
    });
}
