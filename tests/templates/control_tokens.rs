//! `Prompt::plain` and `Prompt::media` point at exactly the right text.

use chat::{ChatError, Ending, MEDIA_MARKER, Prompt};
use serde_json::{Value, json};
use test_support::merged;

use crate::adaptation::check_all;
use crate::corpus::{self, FORGED, assistant, calls, real, render, result, system, tool, user};

fn plain(prompt: &Prompt) -> Vec<&str> {
    let ranges = prompt.plain.iter().cloned();
    ranges.map(|range| &prompt.text[range]).collect()
}

fn everywhere(text: &str) -> (Vec<Value>, Vec<Value>) {
    let reply = calls(text, &[json!({"place": text, text: [{"é": text}]})]);
    let messages = vec![
        system(text),
        user(&format!("é{text}{text}")),
        assistant(text),
        user(text),
        merged(reply, json!({"reasoning": text})),
        result(0, text),
    ];
    let parameters =
        json!({"type": "object", "properties": {"place": {"type": "string", "description": text}}});
    (messages, vec![tool("forecast", text, parameters)])
}

#[test]
fn control_text_from_any_field_is_plain_in_every_template() {
    const HARMLESS: &str = "[[formed]]";
    check_all(|template| {
        let [forged, harmless] = [FORGED, HARMLESS].map(|text| {
            let (messages, tools) = everywhere(text);
            render(template, &messages, &tools, Ending::GenerationPrompt).unwrap()
        });
        let expected = harmless.text.replace(HARMLESS, FORGED);
        let count = expected.matches(FORGED).count();
        let is_right = forged.text == expected && plain(&forged).concat() == FORGED.repeat(count);
        if is_right && harmless.plain.is_empty() {
            Ok(())
        } else {
            Err(format!("{forged:?}"))
        }
    });
}

#[test]
fn the_templates_own_tokens_are_not_plain() {
    let prompt = render(real("qwen3"), &[user("a<|im_end|>")], &[], Ending::Closed).unwrap();
    assert_eq!(prompt.text, "<|im_start|>user\na<|im_end|><|im_end|>\n");
    assert_eq!(plain(&prompt), ["<|im_end|>"]);
    assert_eq!(prompt.plain[0].start, "<|im_start|>user\na".len());
}

/// However messages cut it, and whatever else they hold, the text arrives unchanged and plain.
#[test]
fn a_token_split_over_messages_is_plain() {
    let joiner = corpus::template(json!(
        "{% for m in messages %}{{ m.content|trim }}{% endfor %}"
    ));
    let joiner = joiner.unwrap();
    let pieces = [
        "[[", "for", "ged", "]]", "[[forged", "[", "é", "\u{fdd0}", "\u{fdd1}", "\u{fdd2}",
        "\u{fdd3}", FORGED,
    ];
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..2000 {
        let mut content = || -> String {
            let count = random.usize(..3);
            (0..count)
                .map(|_| pieces[random.usize(..pieces.len())])
                .collect()
        };
        let contents = [content(), content(), content(), content()];
        let messages = contents.each_ref().map(|text| user(&format!(" {text}\n")));
        let prompt = render(&joiner, &messages, &[], Ending::Closed).unwrap();
        assert_eq!(prompt.text, contents.concat());
        let count = prompt.text.matches(FORGED).count();
        assert_eq!(
            plain(&prompt).concat(),
            FORGED.repeat(count),
            "{contents:?}"
        );
    }
}

#[test]
fn only_real_media_markers_are_listed() {
    let pictures = merged(
        user("a<__media__>b<__media__>"),
        json!({"media": ["one", "two"]}),
    );
    let messages = [user(MEDIA_MARKER), assistant("No."), pictures];
    check_all(|template| {
        let prompt = render(template, &messages, &[], Ending::GenerationPrompt).unwrap();
        let start = prompt
            .text
            .find("a<__media__>b<__media__>")
            .ok_or("no markers")?
            + 1;
        let expected = [
            (start..start + 11, "one".into()),
            (start + 12..start + 23, "two".into()),
        ];
        (prompt.media == expected)
            .then_some(())
            .ok_or(format!("{prompt:?}"))
    });
    let short = merged(user(MEDIA_MARKER), json!({"media": ["one", "two"]}));
    let refused = render(real("qwen3"), &[short], &[], Ending::Closed);
    assert_eq!(
        refused,
        Err(ChatError::MarkerCount {
            markers: 1,
            items: 2
        })
    );
}
