//! Chat templates, from a file's text to a prompt. An input is the text of a template file and,
//! after the byte 1, of a user's message.

#![no_main]

use chat::{
    ChatTemplate, Ending, Message, ModelTemplates, Prompt, RenderRequest, TemplateParam, ToolCall,
    ToolSpec,
};
use serde_json::{Map, json};

libfuzzer_sys::fuzz_target!(init: llama_cpp_plugin_fuzz::plant("template", seeds()), |input: &str| {
    let (source, user) = input.split_once('\u{1}').unwrap_or((input, "Hello"));
    let model = ModelTemplates {
        bos: "<s>".into(),
        eos: "</s>".into(),
        control_tokens: ["<s>", "</s>", "<|end|>"].map(String::from).into(),
        ..ModelTemplates::default()
    };
    let param = TemplateParam::from_file_text(source);
    let Ok(template) = param.and_then(|param| ChatTemplate::new(Some(&param), &model)) else {
        return;
    };
    let tool = json!({"name": "f", "description": user, "parameters": {"type": "object"}});
    let tools: [ToolSpec; 1] = [serde_json::from_value(tool).unwrap()];
    for (tools, ending) in [(&tools[..], Ending::GenerationPrompt), (&[], Ending::ContinueLast)] {
        let request = RenderRequest {
            messages: &conversation(user, ending),
            tools,
            ending,
            enable_thinking: false,
            kwargs: &Map::new(),
        };
        if let Ok(prompt) = template.render(&request) {
            check_ranges(&prompt);
        }
    }
});

fn conversation(user: &str, ending: Ending) -> Vec<Message> {
    let call = ToolCall::new("f", json!({"text": user}));
    let mut messages = vec![
        Message::new("system", "Be brief."),
        Message::new("user", user),
        Message {
            tool_calls: vec![call.clone()],
            ..Message::new("assistant", "")
        },
        Message::tool_result(&call, user.to_owned()),
        Message {
            media: vec!["picture".into()],
            ..Message::new("user", chat::MEDIA_MARKER)
        },
    ];
    if ending == Ending::ContinueLast {
        messages.push(Message::new("assistant", user));
    }
    messages
}

/// The tokenizer slices the text by these.
fn check_ranges(prompt: &Prompt) {
    assert!(prompt.plain.is_sorted_by(|a, b| a.end <= b.start));
    for range in &prompt.plain {
        assert!(prompt.text.get(range.clone()).is_some());
    }
    for (range, _) in &prompt.media {
        assert_eq!(prompt.text.get(range.clone()), Some(chat::MEDIA_MARKER));
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let sources = [
        "chatml",
        "llama2",
        r#"{"begin": "<s>", "roles": {"user": {"prefix": "U:", "suffix": "\n"}, "assistant": {"prefix": "A:", "postfix": "</s>"}}, "generation": "A:", "stop": ["U:"]}"#,
        r#"{"chat_template": [{"name": "default", "template": "{{ messages }}"}]}"#,
        "{{ bos_token }}{% for m in messages %}{{ m.role }}: {{ m.content | trim }}<|end|>\r\n\
         {%- endfor %}{% if add_generation_prompt %}assistant:{% endif %}",
        "{% set ns = namespace(all='') %}{% for m in messages[::-1] %}{% generation %}\
         {% set ns.all = ns.all + m['content'].split('x', 1)[-1].lstrip('\\n') %}\
         {% endgeneration %}{% endfor %}{{ ns.all.replace('a', 'b' * 2) }}",
        "{% macro show(v) %}{% if v is mapping %}{% for k, x in v.items() %}{{ k }}={{ show(x) }}\
         {% endfor %}{% elif v is string %}{{ v }}{% else %}{{ v | tojson(indent=2) }}{% endif %}\
         {% endmacro %}{{ show(tools) }}{% for m in messages %}{{ show(m) }}{% endfor %}",
        "{{ strftime_now('%d %b %Y') }}{{ '%s %5d' % ('a', 1) }}{{ '{0}'.format(1.5) }}\
         {{ messages | map(attribute='content') | join('|') | indent(2) }}{{ range(3) | list }}\
         {% if not messages %}{{ raise_exception('none') }}{% endif %}",
    ];
    let seed = |source| format!("{source}\u{1} a <|end|> é\n<__media__>").into_bytes();
    sources.map(seed).into()
}
