//! Any conversation reaches any model whole.

use chat::{ActiveTools, ChatError, ChatTemplate, Ending, builtin_names};
use serde_json::{Value, json};
use test_support::merged;

use crate::corpus::{self, TEMPLATES, assistant, calls, real, render, result, system, text, user};

/// Runs a check on every real and built-in template, and reports all that fail it.
pub fn check_all(check: impl Fn(&ChatTemplate) -> Result<(), String>) {
    let builtins: Vec<_> = builtin_names()
        .map(|name| (name, corpus::template(json!(name)).unwrap()))
        .collect();
    let failures: Vec<_> = (TEMPLATES.iter().chain(&builtins))
        .filter_map(|(name, template)| Some(format!("{name}: {}", check(template).err()?)))
        .collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// Every text in them is `Mark` and a number.
fn awkward_conversations() -> Vec<Vec<Value>> {
    let place = |name| json!({"place": name});
    let call = calls("", &[place("Mark2")]);
    let developer = json!({"role": "developer", "content": "Mark1"});
    let nameless = json!({"role": "tool", "content": "Mark3"});
    let idless =
        json!({"role": "assistant", "tool_calls": [{"name": "now", "arguments": place("Mark2")}]});
    let reasoned = merged(
        calls("Mark2", &[place("Mark3")]),
        json!({"reasoning": "Hm."}),
    );
    vec![
        vec![system("Mark1")],
        vec![system("Mark1"), system("Mark2"), user("Mark3")],
        vec![developer.clone(), user("Mark2")],
        vec![
            system("Mark2"),
            user("Mark3"),
            assistant("Mark4"),
            developer,
            user("Mark5"),
        ],
        vec![
            system("Mark1"),
            user("Mark2"),
            assistant("Mark3"),
            system("Mark4"),
            user("Mark5"),
        ],
        vec![user("Mark1"), system("Mark2")],
        vec![
            user("Mark1"),
            user("Mark2"),
            assistant("Mark3"),
            assistant("Mark4"),
            user("Mark5"),
        ],
        vec![system("Mark1"), assistant("Mark2"), user("Mark3")],
        vec![user("Mark1"), assistant(""), user("Mark2")],
        vec![user("Mark1"), call.clone(), result(0, "Mark3")],
        vec![
            user("Mark1"),
            call.clone(),
            result(0, "Mark3"),
            user("Mark4"),
        ],
        vec![
            user("Mark1"),
            call.clone(),
            result(0, "Mark3"),
            system("Mark4"),
            user("Mark5"),
        ],
        vec![user("Mark1"), call, user("Mark3")],
        vec![user("Mark1"), idless, nameless],
        vec![user("Mark1"), result(0, "Mark2")],
        vec![user("Mark1"), reasoned, result(0, "Mark4")],
        vec![
            user("Mark1"),
            calls("Mark2", &[place("Mark3"), place("Mark4")]),
            result(1, "Mark6"),
            result(0, "Mark5"),
            user("Mark7"),
        ],
    ]
}

#[test]
fn no_template_raises_or_loses_text() {
    let conversations = awkward_conversations();
    check_all(|template| {
        // Some templates fail on a schema, and are then shown a simpler one.
        let specs: Vec<_> = serde_json::from_value(json!(corpus::tools())).unwrap();
        let active = ActiveTools::new(&specs, template, &Default::default());
        let shown: Vec<_> = active.shown().map(|tool| json!(tool)).collect();
        for (index, messages) in conversations.iter().enumerate() {
            for tools in [&[][..], &shown] {
                let case = format!("conversation {index} with {} tools", tools.len());
                let prompt = render(template, messages, tools, Ending::GenerationPrompt)
                    .map_err(|error| format!("{case}: {error}"))?;
                let marks = json!(messages).to_string().matches("Mark").count();
                let wanted = (1..=marks).map(|number| format!("Mark{number}"));
                let mut wanted = wanted.chain((!tools.is_empty()).then(|| "Buys things".into()));
                if let Some(lost) = wanted.find(|mark| !prompt.text.contains(mark)) {
                    return Err(format!("{case} lost {lost}"));
                }
            }
        }
        Ok(())
    });
}

#[test]
fn every_template_continues_a_message() {
    check_all(|template| {
        let messages = [user("Once upon a time"), assistant("Once upon")];
        match render(template, &messages, &[], Ending::ContinueLast) {
            Ok(prompt) if prompt.text.ends_with("Once upon") && prompt.text.contains("time") => {
                Ok(())
            }
            other => Err(format!("{other:?}")),
        }
    });
}

#[test]
fn a_continued_message_is_trimmed_only_if_the_template_trims() {
    let continued = |name, content| {
        let messages = [user("Hi"), assistant(content)];
        render(real(name), &messages, &[], Ending::ContinueLast).map(|prompt| prompt.text)
    };
    assert!(
        continued("qwen2_5", "So ")
            .unwrap()
            .ends_with("assistant\nSo ")
    );
    assert!(continued("gemma3", "So ").unwrap().ends_with("model\nSo"));
    assert_eq!(
        continued("gemma3", ""),
        Ok(text(real("gemma3"), &[user("Hi")]))
    );
    let refused = render(real("gemma3"), &[user("Hi")], &[], Ending::ContinueLast);
    assert!(matches!(refused, Err(ChatError::CannotContinue(_))));
}

#[test]
fn system_messages_open_the_next_user_message() {
    let messages = [
        system("S1"),
        user("U1"),
        assistant("A"),
        system("S2"),
        user("U2"),
    ];
    let folded = [user("S1\n\nU1"), assistant("A"), user("S2\n\nU2")];
    assert_eq!(text(real("gemma"), &messages), text(real("gemma"), &folded));
    let folded = [system("S1"), user("U1"), assistant("A"), user("S2\n\nU2")];
    assert_eq!(
        text(real("qwen3_6"), &messages),
        text(real("qwen3_6"), &folded)
    );
}

#[test]
fn tools_become_text_for_a_template_without_them() {
    let messages = [
        system("Be brief."),
        user("U"),
        calls("Wait.", &[json!({"days": 2})]),
        result(0, "R"),
    ];
    let template = real("smollm2");
    assert!(!template.supports_tools() && real("qwen3").supports_tools());
    let prompt = render(template, &messages, &corpus::tools()[2..], Ending::Closed);
    let prompt = prompt.unwrap().text;
    assert!(prompt.starts_with(
        "<|im_start|>system\nBe brief.\n\nYou can use these tools:\n<tools>[{\"type\": \"function\", "
    ));
    assert!(prompt.ends_with(
        "assistant\nWait.\n<tool_call>[{\"name\": \"forecast\", \"arguments\": {\"days\": 2}}]</tool_call>\
         <|im_end|>\n<|im_start|>user\n<tool_response>\nR\n</tool_response><|im_end|>\n"
    ));
}

#[test]
fn examples_open_such_a_conversation_and_end_before_its_first_message() {
    let (start, end) = ("<|im_start|>", "<|im_end|>\n");
    let after_examples = |messages: &[Value]| {
        let prompt = render(real("smollm2"), messages, &corpus::tools(), Ending::Closed);
        let prompt = prompt.unwrap().text.replace(start, "").replace(end, "|");
        let (before, after) = prompt
            .split_once("|assistant\nVery well, thank you.|")
            .unwrap();
        assert!(
            before.contains("|user\nFlip a coin.|assistant\n<tool_call>[{"),
            "{prompt}"
        );
        after.to_owned()
    };
    assert_eq!(after_examples(&[system("S"), user("U")]), "user\nU|");
    assert_eq!(after_examples(&[system("Greet.")]), "user\n|");
    assert_eq!(
        after_examples(&[assistant("Hello")]),
        "user\n|assistant\nHello|"
    );

    let object = after_examples(&[user("U"), calls("", &[json!({})]), result(0, "{}")]);
    assert!(
        object.contains("<tool_response>\nThe result is: {}\n"),
        "{object}"
    );
    let both = calls("", &[json!({}), json!({})]);
    let listed = after_examples(&[
        user("U"),
        both,
        result(0, "5\", \"6"),
        result(1, "{\"a\": 1}"),
    ]);
    let results = "|user\n<tool_response>\n[\"5\\\", \\\"6\", {\"a\": 1}]\n</tool_response>|";
    assert!(listed.ends_with(results), "{listed}");
}

#[test]
fn words_before_a_call_do_not_pass_for_the_answer_to_its_result() {
    for name in ["gemma4", "qwen3", "llama3_1"] {
        let [silent, announced] = ["", "Wait."].map(|words| {
            let messages = [user("U"), calls(words, &[json!({})]), result(0, "R0")];
            let prompt = render(real(name), &messages, &[], Ending::GenerationPrompt);
            let prompt = prompt.unwrap().text;
            let (before, after) = prompt.split_once("R0").unwrap();
            assert!(before.contains(words), "{prompt}");
            after.to_owned()
        });
        assert_eq!(silent, announced, "{name}");
    }
}

#[test]
fn results_follow_the_order_of_their_calls() {
    let reply = calls("", &[json!({"place": "C0"}), json!({"place": "C1"})]);
    let messages = [user("U"), reply, result(1, "R1"), result(0, "R0")];
    for (name, order) in [
        ("qwen3", ["C0", "C1", "R0", "R1"]),
        ("llama3_1", ["C0", "R0", "C1", "R1"]),
        ("deepseekv3", ["C0", "C1", "R0", "R1"]),
    ] {
        let prompt = text(real(name), &messages);
        let places = order.map(|part| prompt.find(part).unwrap());
        assert!(places.is_sorted(), "{prompt}");
    }
}

#[test]
fn foreign_call_ids_are_replaced_where_the_template_checks_them() {
    let strict = corpus::template(json!(
        "{% for m in messages %}{% for c in m.tool_calls %}\
         {% if c.id|length != 9 %}{{ raise_exception('bad id') }}{% endif %}\
         {{ c.id }} {{ c.function.arguments|tojson }} {% endfor %}{{ m.tool_call_id }} {{ m.content }} {% endfor %}"
    ));
    let call = json!({"id": "call_Ab-123456789", "function": {"name": "f", "arguments": "{}"}});
    let messages = [
        user("U"),
        json!({"role": "assistant", "tool_calls": [call]}),
        json!({"role": "tool", "tool_call_id": "call_Ab-123456789", "content": "R"}),
    ];
    let prompt = text(&strict.unwrap(), &messages);
    let words: Vec<_> = prompt.split_whitespace().collect();
    assert_eq!(words, ["U", words[1], "{}", words[1], "R"]);
}

#[test]
fn a_role_that_the_template_would_skip_is_an_error() {
    let messages = [user("U"), json!({"role": "critic", "content": "C"})];
    assert!(text(real("smollm2"), &messages).contains("critic\nC"));
    let refused = render(real("phi3"), &messages, &[], Ending::Closed);
    assert_eq!(refused, Err(ChatError::UnknownRole("critic".into())));
}
