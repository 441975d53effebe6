//! Under `"auto"` the model decides whether there are calls, and how many, with the grammar in force.

use serde_json::{Value, json};
use test_support::templates::{self, QUESTION, check_each};
use test_support::{Reply, Scripted, merged};

use crate::{call, dispatched, tools};

const ON: &str = r#"{"name": "light", "arguments": {"on": true}}"#;
const OFF: &str = r#"{"name": "light", "arguments": {"on": false}}"#;

fn on(template: &str, params: Value, written: &str) -> Reply {
    let params = merged(
        json!({"chat_template": template, "tools": tools(), "max_tokens": 400}),
        params,
    );
    Scripted::new(params).says(written)
}

fn in_each_hermes(params: Value, written: &str) -> [Reply; 2] {
    ["chatml", templates::source("qwen2_5")].map(|template| on(template, params.clone(), written))
}

#[test]
fn every_way_to_write_two_calls_gives_both() {
    for written in [
        format!("<tool_call>[{ON}, {OFF}]</tool_call>"),
        format!("<tool_call>\n[\n{ON},\n{OFF}\n]\n</tool_call>"),
        format!("<tool_call>\n{ON}\n{OFF}\n</tool_call>"),
        format!("<tool_call>[{ON}]</tool_call>\n<tool_call>[{OFF}]</tool_call>"),
    ] {
        for choice in ["auto", "required"] {
            for reply in in_each_hermes(json!({"tool_choice": choice}), &written) {
                assert_eq!(
                    dispatched(&reply),
                    json!([["light", {"on": true}], ["light", {"on": false}]])
                );
                assert_eq!(reply.ok().spoken(), "");
            }
        }
    }
}

#[test]
fn an_empty_block_or_a_result_is_no_call_and_the_reply_does_not_end_there() {
    for block in [
        "<tool_call>[]</tool_call>",
        "<tool_call>\n[ ]\n</tool_call>",
        "<tool_call>\n</tool_call>",
        "<tool_response>\nHello!\n</tool_response>",
    ] {
        for reply in in_each_hermes(json!({}), &format!("{block}Goodbye.")) {
            assert_eq!(
                (dispatched(&reply), reply.ok().spoken()),
                (json!([]), "Goodbye.".into())
            );
        }
        for reply in in_each_hermes(json!({}), &format!("Goodbye.{block}")) {
            assert_eq!(
                (dispatched(&reply), reply.ok().spoken()),
                (json!([]), "Goodbye.".into())
            );
        }
        // The script wants to end, so any other token is the grammar's doing.
        for reply in in_each_hermes(json!({}), block) {
            assert_eq!(dispatched(&reply), json!([]));
            assert!(
                reply.stat("completion_tokens") > block.len() as u64
                    && !reply.spoken().contains('<')
            );
        }
    }
}

#[test]
fn no_family_is_made_to_call_by_the_tag_that_opens_its_calls() {
    check_each(templates::of_each_form(), |template| {
        let syntax = template.with_tools(&tools()).call_syntax();
        let triggers = syntax.layouts.iter().flat_map(|layout| &layout.triggers);
        let is_tag = |word: &&String| word.ends_with(['>', ']']) && !word.contains(['=', '{', ' ']);
        for tag in triggers.map(|it| &it.word).filter(is_tag) {
            let reply = on(
                &template.source,
                json!({"enable_thinking": false, "reasoning_channel": "think"}),
                &format!("{tag}[]Goodbye."),
            );
            let is_reasoning = reply.chunks("think").concat().ends_with("Goodbye.");
            if dispatched(&reply) != json!([])
                || !(is_reasoning || reply.spoken().trim_start_matches("[]") == "Goodbye.")
            {
                return Err(format!("{tag} gives {:?}", reply.frames));
            }
        }
        Ok(())
    });
}

#[test]
fn no_family_is_made_to_call_again_by_what_follows_a_call() {
    check_each(templates::of_each_form(), |template| {
        let written = template
            .with_tools(&tools())
            .write(&[("light", &json!({"on": true}))])
            .reply;
        for rest in ["It is on.", "\n<tool_response>on</tool_response>"] {
            let params = json!({"chat_template": template.source, "tools": tools()});
            let input = json!({"prompt": QUESTION, "max_tokens": written.len() + 300});
            let (_, reply) = Scripted::new(params).turn(input, &format!("{written}{rest}"));
            if dispatched(&reply) != json!([["light", {"on": true}]])
                || reply.spoken().contains('<')
            {
                return Err(format!("{written:?} and {rest:?} give {:?}", reply.frames));
            }
        }
        Ok(())
    });
}

#[test]
fn a_result_or_a_list_of_tools_that_the_model_writes_is_not_spoken() {
    for (written, spoken) in [
        (
            "<tool_response>\n{\"on\": true}\n</tool_response>\nIt is on.",
            "It is on.",
        ),
        (
            "I have <tools>\n{\"name\": \"light\", \"description\": \"\"}\n</tools> these.",
            "I have these.",
        ),
        ("Well.<tool_response>never closed", "Well."),
    ] {
        for reply in in_each_hermes(json!({}), written) {
            assert_eq!(
                (dispatched(&reply), reply.ok().spoken()),
                (json!([]), spoken.into())
            );
        }
    }
    for reply in in_each_hermes(
        json!({}),
        &format!("<tool_response>\n<tool_call>{ON}</tool_call>"),
    ) {
        assert_eq!(dispatched(&reply), json!([["light", {"on": true}]]));
    }
    let made_up =
        format!("<tool_call>{ON}</tool_call><tool_response>broken</tool_response>It broke.");
    for reply in in_each_hermes(json!({}), &made_up) {
        assert_eq!(
            (reply.all("tool_call").len(), reply.ok().spoken()),
            (1, String::new())
        );
    }
}

#[test]
fn a_stop_string_does_not_cut_a_call() {
    let written = format!("<tool_call>\n{ON}\n</tool_call>\n<tool_call>\n{OFF}\n</tool_call>");
    for reply in in_each_hermes(json!({"stop": "\n"}), &written) {
        assert_eq!(reply.ok().all("tool_call").len(), 2);
    }
}

#[test]
fn a_call_that_the_limit_cuts_off_is_an_error() {
    for reply in in_each_hermes(
        json!({"max_tokens": 40}),
        &format!("Sure. <tool_call>{ON}</tool_call>"),
    ) {
        assert_eq!(reply.one("error")["code"], "truncated");
        assert_eq!(
            (dispatched(&reply), reply.spoken()),
            (json!([]), "Sure. ".into())
        );
    }
}

#[test]
fn with_a_response_format_the_reply_is_a_call_or_that_json() {
    let schema = json!({"type": "object", "properties": {"a": {"const": 1}}, "required": ["a"]});
    let params =
        json!({"response_format": {"type": "json_schema", "json_schema": {"schema": schema}}});
    for reply in in_each_hermes(params.clone(), r#"{"a": 2}"#) {
        assert_eq!(
            serde_json::from_str::<Value>(&reply.ok().spoken()).unwrap(),
            json!({"a": 1})
        );
    }
    for reply in in_each_hermes(params.clone(), &call("weather", json!({"city": "Oxlo"}))) {
        assert_eq!(
            dispatched(&reply.ok()),
            json!([["weather", {"city": "Oslo"}]])
        );
    }
}
