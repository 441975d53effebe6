//! Every real template through the built library, with its grammar in force.

use serde_json::{Value, json};
use test_support::templates::{self, QUESTION, Template, check_each};
use test_support::{Reply, Scripted, Session};

use crate::dispatched;

fn tools() -> Value {
    let parameters = json!({"type": "object", "required": ["room"], "properties": {
        "level": {"type": "integer", "maximum": 9, "description": "How bright."},
        "room": {"type": "string", "description": "Where."},
    }});
    json!([{"name": "home:lamp", "description": "A lamp.", "kind": "return_value", "parameters": parameters}])
}

fn scripted(template: &Template, tools: &Value, input: Value, reply: &str) -> (Session, Reply) {
    let params =
        json!({"chat_template": template.source, "tools": tools, "reasoning_channel": "think"});
    Scripted::new(params).turn(input, reply)
}

#[test]
fn calls_are_dispatched_in_silence_and_their_results_reach_the_model() {
    let arguments = [
        json!({"level": 3, "room": "the \"hall\""}),
        json!({"room": "attic"}),
    ];
    check_each(templates::all(), |template| {
        let calls = arguments.each_ref().map(|it| ("home:lamp", it));
        let written = template.with_tools(&tools()).write(&calls).reply;
        let (session, reply) = scripted(template, &tools(), json!({"prompt": QUESTION}), &written);
        // Some formats end the reply after one call.
        let calls = &calls[..1 + usize::from(written.contains("attic"))];
        if dispatched(&reply) != json!(calls) || !reply.spoken().is_empty() {
            return Err(format!("{written:?} gives {:?}", reply.frames));
        }
        for (index, call) in reply.all("tool_call").iter().enumerate() {
            let result = json!({"id": call["id"], "content": format!("Result{index}")});
            let answer = session.command("tool_result", result);
            if !answer.all("error").is_empty() {
                return Err(answer.error().into());
            }
        }
        let prompt = session.prompt_for("Thanks");
        let is_shown = |index| prompt.contains(&format!("Result{index}"));
        (0..calls.len()).all(is_shown).then_some(()).ok_or(prompt)
    });
}

#[test]
fn a_model_cannot_write_a_call_that_breaks_its_schema() {
    check_each(templates::of_each_form(), |template| {
        let bad = json!({"level": 77, "room": "hall"});
        let written = template
            .with_tools(&tools())
            .write(&[("home:lamp", &bad)])
            .reply;
        let input = json!({"prompt": QUESTION, "max_tokens": written.len() + 50});
        let (_, reply) = scripted(template, &tools(), input, &written);
        let is_good = |call: &&Value| call["args"]["level"].as_i64() <= Some(9);
        // Without the grammar the call would be written whole, and refused.
        let is_bound = reply.all("error").is_empty() && reply.all("tool_call").iter().all(is_good);
        is_bound.then_some(()).ok_or(format!("{:?}", reply.frames))
    });
}

#[test]
fn only_the_reply_is_spoken_with_and_without_tools() {
    const THOUGHT: &str = "I could write <tool_call> but need not.";
    check_each(templates::all(), |template| {
        for (tools, thinks) in [(json!([]), false), (json!([]), true), (tools(), true)] {
            let shown: Vec<_> = template.with_tools(&tools).tools.shown().cloned().collect();
            let names: Vec<_> = shown.iter().map(|tool| &tool.name).collect();
            let message = json!({"role": "assistant", "content": "It is on.", "reasoning_content": thinks.then_some(THOUGHT)});
            let written = template.write(&shown, message, thinks);
            let mut input =
                json!({"prompt": QUESTION, "enable_thinking": thinks, "active_tools": names});
            // That template knows no `enable_thinking`.
            if template.name == "tencent-Hy3" && written.prompt.ends_with("<think:opensource>") {
                input["reasoning_effort"] = "high".into();
            }
            let (_, reply) = scripted(template, &tools, input, &written.reply);
            let thought = if written.reply.contains(THOUGHT) {
                THOUGHT
            } else {
                ""
            };
            if (reply.spoken().trim(), reply.chunks("think").concat().trim())
                != ("It is on.", thought)
            {
                return Err(format!("{:?} gives {:?}", written.reply, reply.frames));
            }
        }
        Ok(())
    });
}

#[test]
fn a_call_that_bends_its_format_is_dispatched() {
    let hall = json!(["home:lamp", {"room": "hall", "level": 3}]);
    let object = r#"{"name": "home:lamp", "arguments": {"room": "hall", "level": 3}}"#;
    let llama = object.replace("arguments", "parameters");
    let unclosed = "<tool_call>\n<function=home:lamp>\n<parameter=room>\nhall\n\
                    <parameter=level>\n3\n</parameter>\n</function>\n</tool_call>";
    for (name, written, count) in [
        ("qwen2_5", object.to_owned(), 1),
        ("qwen2_5", format!("```json\n{object}\n```"), 1),
        ("qwen2_5", format!("<tools>\n{object}\n</tools>"), 1),
        ("qwen3_coder", unclosed.into(), 1),
        (
            "gemma4",
            r#"call:home:lamp{level:3,room:<|"|>hall<|"|>}"#.into(),
            1,
        ),
        ("llama3_1", format!("{llama}; {llama}"), 2),
    ] {
        let input = json!({"prompt": QUESTION});
        let (_, reply) = scripted(&Template::named(name), &tools(), input, &written);
        assert_eq!(dispatched(&reply), json!(vec![&hall; count]), "{written}");
        assert_eq!(reply.spoken(), "", "{written}");
    }
}

#[test]
fn what_names_no_active_tool_stays_text() {
    for (name, written) in [
        ("qwen2_5", r#"{"name": "Ada", "arguments": {}}"#),
        ("qwen2_5", "```json\n{\"room\": \"hall\"}\n```"),
        ("gemma4", "Please call:me{soon}"),
    ] {
        let input = json!({"prompt": QUESTION});
        let (_, reply) = scripted(&Template::named(name), &tools(), input, written);
        assert_eq!(
            (reply.spoken(), dispatched(&reply)),
            (written.into(), json!([]))
        );
    }
}
