//! The calls that a template writes are the calls that its model is trained to write, so they
//! must be read back whole.

use std::collections::{BTreeMap, HashSet};
use std::sync::LazyLock;

use chat::{ChatTemplate, Ending};
use chat::{DeclaredTool, Dialect, Event, ReplyConfig, ReplyParser, open_reasoning};
use serde_json::{Value, json};
use test_support::{Session, dictated, merged};

use crate::corpus::{SOURCES, TEMPLATES, calls, render, tool, user};

/// A model stops at these tokens, so no reply holds them.
const END_TOKENS: [&str; 16] = [
    "<|END_OF_TURN_TOKEN|>",
    "<|END_RESPONSE|>",
    "<end_of_turn>",
    "<end_of_utterance>",
    "</s>",
    "<|end|>",
    "<eos>",
    "<|im_end|>",
    "<|eot_id|>",
    "<|eot|>",
    "<|call|>",
    "<turn|>",
    "<|tool_response>",
    "<｜end▁of▁sentence｜>",
    "</assistant>",
    "<|content_model_end_sampling|>",
];

fn parameters() -> Value {
    let of_type = |name| json!({"type": name, "description": "A value."});
    json!({"type": "object", "required": ["days"], "properties": {
        "days": {"type": "integer", "minimum": 1, "maximum": 9, "description": "A value."},
        "detail": of_type("object"),
        "place": of_type("string"),
        "wind": of_type("boolean"),
        "zip": of_type("string"),
    }})
}

fn arguments() -> [Value; 2] {
    let all = json!({
        "days": 3,
        "detail": {"hours": [1, 2.5], "name": "x", "wet": false},
        "place": "Zürich \"Süd\" && it's <b>\n東京 😀",
        "wind": true,
        "zip": "02134",
    });
    [all, json!({"days": 1})]
}

fn tools() -> [Value; 1] {
    [tool("forecast", "The weather.", parameters())]
}

struct Written {
    name: &'static str,
    source: &'static str,
    prompt: String,
    reply: String,
    arguments: Vec<Value>,
}

/// The prompt, and what the model would write after it to make the calls.
fn write(template: &ChatTemplate, tools: &[Value]) -> (String, String) {
    let text = |messages: &[Value], ending| render(template, messages, tools, ending).unwrap().text;
    let prompt = text(&[user("Question")], Ending::GenerationPrompt);
    let whole = text(&[user("Question"), calls("", &arguments())], Ending::Closed);
    let [opening, whole] = [&prompt, &whole].map(|text| text.split_once("Question").unwrap().1);
    let same = (opening.chars().zip(whole.chars())).take_while(|(a, b)| a == b);
    let mut start: usize = same.map(|(letter, _)| letter.len_utf8()).sum();
    let mut reply = String::new();
    // History may lack the reasoning block that the prompt opens.
    if start < opening.len() {
        let tag = opening[..start].rfind(['<', '>']);
        start = tag
            .filter(|&at| opening[at..].starts_with('<'))
            .unwrap_or(start);
        reply += if opening.trim_end().ends_with("<think>") {
            "</think>"
        } else {
            ""
        };
    }
    reply += whole[start..]
        .trim_start_matches(|letter| letter == ' ' && !opening.ends_with("assistant"));
    let end = END_TOKENS
        .iter()
        .filter_map(|token| reply.find(token))
        .min();
    reply.truncate(end.unwrap_or(reply.len()));
    (prompt, reply)
}

static WRITTEN: LazyLock<Vec<Written>> = LazyLock::new(|| {
    let mut written = Vec::new();
    for ((name, source), (_, template)) in SOURCES.iter().zip(&*TEMPLATES) {
        let offered = write(template, &tools());
        // DeepSeek V3's templates have a form for calls, but none for the list of tools.
        let unlisted = Some(write(template, &[]))
            .filter(|(_, reply)| !template.supports_tools() && *reply != offered.1);
        for (prompt, reply) in [offered].into_iter().chain(unlisted) {
            // Some formats end the reply after one call.
            let arguments = arguments()[..reply.matches("days").count()].to_vec();
            written.push(Written {
                name,
                source,
                prompt,
                reply,
                arguments,
            });
        }
    }
    written
});

fn read<'a>(written: &Written, pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<Event> {
    let mut parser = ReplyParser::new(ReplyConfig {
        tools: vec![DeclaredTool {
            name: "forecast".into(),
            parameters: parameters(),
        }],
        prompt_tail: written.prompt.clone(),
        dialect: Dialect::detect(Some(written.source)),
        ..ReplyConfig::default()
    });
    let mut events: Vec<_> = pieces
        .into_iter()
        .flat_map(|piece| parser.push(piece, false))
        .collect();
    events.extend(parser.finish(false));
    events
}

fn check_all<'a>(
    all: impl Iterator<Item = &'a Written>,
    check: impl Fn(&Written) -> Result<(), String>,
) {
    let failure = |each: &Written| {
        Some(format!(
            "{}: {} from {:?}",
            each.name,
            check(each).err()?,
            each.reply
        ))
    };
    let failures: Vec<_> = all.filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn every_templates_calls_are_read_back_wherever_the_stream_is_cut() {
    check_all(WRITTEN.iter(), |written| {
        let call = |arguments: &Value| Event::Call {
            name: "forecast".into(),
            arguments: arguments.clone(),
        };
        let expected: Vec<_> = written.arguments.iter().map(call).collect();
        let bytes = written.reply.as_bytes();
        let halves = (0..bytes.len()).map(|cut| read(written, [&bytes[..cut], &bytes[cut..]]));
        match halves
            .chain([read(written, bytes.chunks(1))])
            .find(|events| *events != expected)
        {
            None if !expected.is_empty() => Ok(()),
            events => Err(format!("{events:?}")),
        }
    });

    let mut families = BTreeMap::<_, Vec<_>>::new();
    for written in &*WRITTEN {
        let dialect = Dialect::detect(Some(written.source));
        let family = match dialect.name() {
            name if name == "hermes" || !written.reply.contains("<tool_call>\n{") => {
                name.to_owned()
            }
            _ => "<tool_call> as text".to_owned(),
        };
        families.entry(family).or_default().push(written.name);
    }
    for (family, names) in families {
        println!("{family}: {} ({})", names.len(), names.join(" "));
    }
}

#[test]
fn each_form_of_call_becomes_frames_and_comes_when_it_is_required() {
    let mut seen = HashSet::new();
    let distinct = WRITTEN.iter().filter(|written| seen.insert(&written.reply));
    check_all(distinct, |written| {
        let params = json!({"chat_template": written.source, "tools": tools(), "active_tools": ["forecast"], "history_turns": 0});
        let session = Session::tiny(params);
        let reply = session.json(dictated("Question", &written.reply)).ended();
        let found = reply.all("tool_call").into_iter().map(|call| &call["args"]);
        if !found.eq(&written.arguments) || !reply.spoken().is_empty() {
            return Err(format!("{reply:?}"));
        }

        // A model with random weights would never end its reasoning.
        if open_reasoning(&written.prompt).is_some() {
            return Ok(());
        }
        let days = json!({"type": "object", "required": ["days"], "properties": {"days": parameters()["properties"]["days"]}});
        let unthinking = json!({"tools": [tool("forecast", "The weather.", days)], "tool_choice": "forecast", "parallel_tool_calls": false});
        let input = merged(json!({"prompt": "Question", "max_tokens": 400}), unthinking);
        let reply = session.json(input).ended();
        match &reply.all("tool_call")[..] {
            [call]
                if reply.spoken().is_empty()
                    && call["args"]["days"].as_u64().is_some_and(|days| days < 10) =>
            {
                Ok(())
            }
            _ => Err(format!("required: {reply:?}")),
        }
    });
    println!("{} forms", seen.len());
}
