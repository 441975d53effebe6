//! Built-in names, role templates, a model's own templates and the fallback.

use chat::{ChatTemplate, Ending, ModelTemplates, TemplateParam};
use serde_json::{Value, json};

use crate::corpus::{self, BOS, EOS, assistant, real, render, system, template, text, user};

fn chat() -> [Value; 4] {
    [system("S"), user("U1"), assistant("A"), user("U2")]
}

#[test]
fn built_in_formats_equal_the_models_own_templates() {
    for (name, original) in [
        ("chatml", "qwen2_5"),
        ("command-r", "cohere"),
        ("deepseek3", "deepseekv3_v2"),
        ("gemma", "gemma3"),
        ("llama3", "llama3"),
        ("phi3", "phi3_5"),
        ("phi4", "phi4"),
    ] {
        let builtin = template(json!(name)).unwrap();
        assert_eq!(builtin.name(), name);
        assert_eq!(
            text(&builtin, &chat()),
            text(real(original), &chat()),
            "{name}"
        );
    }
}

#[test]
fn llama2_puts_the_system_prompt_inside_the_first_turn() {
    assert_eq!(
        text(&template(json!("llama2")).unwrap(), &chat()),
        format!("{BOS}[INST] <<SYS>>\nS\n<</SYS>>\n\nU1 [/INST] A {EOS}{BOS}[INST] U2 [/INST]")
    );
}

#[test]
fn a_role_template_takes_any_role_and_both_spellings() {
    let first = json!({"prefix": "+", "postfix": ";"});
    let roles = json!({
        "system": {"prefix": "s:"},
        "user": {"prefix": "u:", "postfix": ";"},
        "assistant": {"prefix": "a:", "suffix": "."},
        "critic": {"prefix": "c:", "suffix": "!"},
    });
    let mut inside = json!({"begin": "^", "roles": roles, "generation": "go:", "stop": ["."]});
    let mut outside = inside.clone();
    inside["roles"]["user_after_system"] = first.clone();
    outside["user_after_system"] = first;
    let messages = [
        chat().to_vec(),
        vec![json!({"role": "critic", "content": "C"})],
    ]
    .concat();
    for param in [inside, outside] {
        let template = template(param).unwrap();
        assert_eq!(text(&template, &messages), "^s:S+U1;a:A.u:U2;c:C!go:");
        assert_eq!(template.stops(), ["."]);
    }
}

#[test]
fn the_fallback_follows_the_models_control_tokens() {
    let chatml = ChatTemplate::new(None, &corpus::model()).unwrap();
    assert_eq!(text(&chatml, &chat()), text(real("qwen2_5"), &chat()));
    let plain = ChatTemplate::new(None, &ModelTemplates::default()).unwrap();
    assert_eq!(plain.name(), "fallback");
    let expected = "S\n\nUser: U1\nAssistant: A\nUser: U2\nAssistant:";
    assert_eq!(text(&plain, &chat()), expected);
    let as_generated = [system("S"), user("U1"), assistant(" A"), user("U2")];
    assert_eq!(text(&plain, &as_generated), expected);
}

#[test]
fn the_tool_use_template_serves_turns_with_tools() {
    let default = "plain {{ messages[0].content }}";
    let tool_use = "{% for t in tools %}{{ t.function.name }}{% endfor %} {{ messages[0].content }}\
         {# <tool_call> with a name and arguments #}";
    let model = ModelTemplates {
        default: Some(default.into()),
        tool_use: Some(tool_use.into()),
        ..corpus::model()
    };
    let config = json!({"chat_template": [
        {"name": "tool_use", "template": tool_use},
        {"name": "default", "template": default},
    ]});
    let file = TemplateParam::from_file_text(&config.to_string()).unwrap();
    for (param, model) in [(None, model), (Some(&file), corpus::model())] {
        let template = ChatTemplate::new(param, &model).unwrap();
        assert!(template.supports_tools());
        assert_eq!(template.jinja_source(true), Some(tool_use));
        assert_eq!(text(&template, &[user("U")]), "plain U");
        let prompt = render(
            &template,
            &[user("U")],
            &corpus::tools()[2..],
            Ending::Closed,
        );
        assert_eq!(prompt.unwrap().text, "now U");
    }
}
