//! Templates of no known family. All were written for these tests.

use chat::Event;
use serde_json::{Value, json};
use test_support::templates::{Template, Written, check_each};

use crate::{call, round_trip};

/// `calls` is what stands around each call, which `one` writes from `name` and `arguments`.
fn template(calls: [&str; 3], one: &str) -> Template {
    let [open, between, close] = calls;
    let source = format!(
        "{{{{ tools | tojson }}}}{{% for m in messages %}}<|{{{{ m.role }}}}|>\
         {{% if m.reasoning_content %}}<|muse|>{{{{ m.reasoning_content }}}}<|done|>{{% endif %}}\
         {{% if m.content %}}<|words|>{{{{ m.content }}}}<|/words|>{{% endif %}}\
         {{% for c in m.tool_calls or [] %}}\
         {{% set name, arguments = c.function.name, c.function.arguments %}}\
         {{{{ {open:?} if loop.first else {between:?} }}}}{one}{{{{ {close:?} if loop.last else '' }}}}\
         {{% endfor %}}<eos>{{% endfor %}}{{% if add_generation_prompt %}}<|assistant|>{{% endif %}}"
    );
    Template::new(one, &source)
}

fn tools() -> Value {
    let properties = json!({"room": {"type": "string"}, "level": {"type": "integer"}});
    json!([{"name": "lamp", "parameters": {"properties": properties, "required": ["room"]}}, {"name": "say"}])
}

#[test]
fn a_new_form_of_calls_is_learned_bound_and_streamed() {
    let each_argument = |body| format!("{{% for k, v in arguments.items() %}}{body}{{% endfor %}}");
    let templates = [
        template(
            ["<|do|>", "<|and|>", "<|did|>"],
            "{{ name }}#{{ c.id }} {{ arguments | tojson }}",
        ),
        template(
            ["ACTIONS NOW: [", ", ", "]"],
            r#"{"op": "{{ name }}", "with": {{ arguments | tojson(indent=2) }}}"#,
        ),
        template(
            ["[RUN]", "; ", "[/RUN]"],
            &format!(
                "{{{{ name }}}}({})",
                each_argument("{{ k }}={{ v | tojson }}{{ '' if loop.last else ', ' }}")
            ),
        ),
        template(
            ["<acts>", "", "</acts>"],
            &format!(
                "<act id='{{{{ name }}}}'>{}</act>",
                each_argument("<slot id='{{ k }}'>{{ v }}</slot>")
            ),
        ),
    ];
    check_each(templates, |template| {
        assert!(template.compiled.supports_tools(), "{}", template.name);
        assert_eq!(template.compiled.dialect(true).name(), "generic");
        let (turn, hall) = (
            template.with_tools(&tools()),
            json!({"room": "hall", "level": 3}),
        );
        round_trip(&turn, "lamp", &hall)?;
        assert!(!turn.admits(&turn.write(&[("lamp", &json!({"level": 3}))]), false));

        let Written { prompt, reply } =
            turn.write(&[("lamp", &hall), ("say", &json!({"text": "Hi there"}))]);
        let reply = format!("<|muse|>Hm<|done|><|words|>Sure.<|/words|>{reply}");
        let start = &reply[..reply.find(" there").unwrap()];
        let events = turn.read(&prompt, [start.as_bytes()]);
        let expected = [
            Event::Reasoning("Hm".into()),
            Event::Text("Sure.".into()),
            call("lamp", &hall),
            Event::Say("Hi".into()),
        ];
        events
            .starts_with(&expected)
            .then_some(())
            .ok_or(format!("{events:?}"))
    });
}

#[test]
fn calls_that_cannot_be_read_back_give_way_to_the_system_prompt() {
    let template = template(
        ["", "", ""],
        "{{ arguments.values() | join(' / ') }} => {{ name }}",
    );
    assert!(!template.compiled.supports_tools());
    let (turn, hall) = (template.with_tools(&tools()), json!({"room": "hall"}));
    let written = turn.write(&[("lamp", &hall)]);
    assert!(
        written.prompt.contains("You can use these tools") && written.reply.contains("<tool_call>")
    );
    assert_eq!(
        turn.read(&written.prompt, [written.reply.as_bytes()]),
        [call("lamp", &hall)]
    );
}
