//! Runaway templates are stopped, and long conversations are not.

use chat::{ChatError, ChatTemplate, Ending};
use serde_json::json;

use crate::adaptation::check_all;
use crate::corpus::{assistant, calls, real, render, result, template, text, user};

/// Runs with the stack of the plugin's worker threads.
fn refusal(source: String) -> ChatError {
    let thread = std::thread::Builder::new().stack_size(16 << 20);
    let compile = move || template(json!(source)).err().expect(&source);
    thread.spawn(compile).unwrap().join().unwrap()
}

#[test]
fn endless_templates_are_refused_when_they_are_loaded() {
    let repeat = |step: &str| {
        format!(
            "{{% set ns = namespace(x='ab', list=[1]) %}}\
             {{% for i in range(99999) %}}{{% for j in range(99999) %}}{step}{{% endfor %}}{{% endfor %}}"
        )
    };
    for source in [
        repeat(""),
        repeat("words"),
        repeat("{% set ns.x = ns.x ~ ns.x %}"),
        repeat("{% set ns.list = ns.list + ns.list %}"),
        repeat("{% set ns.x = [ns.x] %}"),
        repeat("{% set ns.x = {'a': ns.x, 'b': ns.x} %}"),
        repeat("{% set ns.x = (ns.x,) %}"),
        repeat("{% set ns.x = ns %}{{ ns ~ '' }}"),
        "{{ 'x' * 99999999 }}".into(),
        "{{ [[[1]]]|tojson(indent=9999999999) }}".into(),
        "{% macro f() %}{{ f() }}{% endmacro %}{{ f() }}".into(),
        "{% for x in [1] recursive %}{{ loop([x]) }}{% endfor %}".into(),
    ] {
        let error = refusal(source.clone());
        assert!(matches!(error, ChatError::Runaway(_)), "{source}: {error}");
    }
}

#[test]
fn sources_that_would_overflow_the_compilers_stack_are_refused() {
    for source in [
        format!("{{{{ 1{} }}}}", "+x".repeat(100_000)),
        format!("{{{{ {}1{} }}}}", "(".repeat(900), ")".repeat(900)),
        format!("{{% if x %}}{}{{% endif %}}", "{% elif x %}".repeat(20_000)),
        "{% if x %}".repeat(20_000),
    ] {
        assert!(matches!(refusal(source), ChatError::InvalidTemplate(_)));
    }
}

#[test]
fn a_loop_that_only_some_input_reaches_fails_only_that_render() {
    let template = template(json!(
        "{% if messages[0].content == 'spin' %}{% for i in range(99999) %}{% for j in range(99999) %}\
         {% endfor %}{% endfor %}{% endif %}{{ messages[0].content }}"
    ));
    let template = template.unwrap();
    let spun = render(&template, &[user("spin")], &[], Ending::Closed);
    assert!(matches!(spun, Err(ChatError::Runaway(_))));
    assert_eq!(text(&template, &[user("rest")]), "rest");
}

fn renders_whole(template: &ChatTemplate, count: usize) -> Result<(), String> {
    let words = "Some forty letters, or a few more than that.";
    let call = calls("", &[json!({"place": words})]);
    let turn = [user(words), call, result(0, words), assistant(words)];
    let mut messages: Vec<_> = turn.iter().cycle().take(count).cloned().collect();
    messages.push(user("The end"));
    let prompt = render(template, &messages, &[], Ending::GenerationPrompt);
    let prompt = prompt.map_err(|error| error.to_string())?;
    match prompt.text.matches(words).count() {
        found if found == count => Ok(()),
        found => Err(format!("{found} of {count} messages are left")),
    }
}

#[test]
fn long_histories_render() {
    check_all(|template| renders_whole(template, 300));
    assert_eq!(renders_whole(real("qwen3"), 20_000), Ok(()));
    // These pass over the whole history once for each message.
    for name in ["deepseekv4_1_flash", "gemma4", "gptoss", "mistral_v2"] {
        assert_eq!(renders_whole(real(name), 2000), Ok(()), "{name}");
    }
}
