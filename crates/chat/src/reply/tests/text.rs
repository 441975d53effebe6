use super::*;
use crate::speech::ForgeryFilter;

fn stopping_at(stops: &[&str]) -> ReplyConfig {
    ReplyConfig {
        stops: stops.iter().map(|&stop| stop.into()).collect(),
        ..ReplyConfig::default()
    }
}

#[test]
fn only_whole_characters_come_out() {
    let mut parser = ReplyParser::new(ReplyConfig::default());
    assert_eq!(parser.push(b"a\xF0\x9F", false), [text("a")]);
    assert_eq!(parser.push(b"\x98", false), []);
    assert_eq!(parser.push(b"\x80\xFFb\xE4\xB8", false), [text("😀b")]);
    assert_eq!(parser.finish(true), []);
}

#[test]
fn ordinary_tokens_are_never_held() {
    let mut parser = ReplyParser::new(config("<tool_call> arguments"));
    for token in [
        " ", "Hi", "\n", "[1", "{a", "\"name", " a < b", "<b ", "`x", "say",
    ] {
        assert_eq!(parser.push(token.as_bytes(), false), [text(token)]);
    }
    for (start, end) in [("<th", "e "), ("{\"name\": \"", "Ada"), ("```json\n[", "1")] {
        assert_eq!(parser.push(start.as_bytes(), false), []);
        assert_eq!(
            parser.push(end.as_bytes(), false),
            [text(&format!("{start}{end}"))]
        );
    }
}

#[test]
fn a_stop_string_never_leaks_and_an_innocent_start_is_released() {
    let mut parser = ReplyParser::new(stopping_at(&["", "aab", "END"]));
    assert_eq!(parser.push(b"x EN", false), [text("x ")]);
    assert_eq!(parser.push(b"T aa", false), [text("ENT ")]);
    assert_eq!(parser.push(b"ab more", false), [text("a"), Event::Stopped]);
    assert_eq!(parser.push(b"more", false), []);
    assert_eq!(parser.finish(false), []);
    assert_eq!(read_with(|| stopping_at(&["终点"]), "到终"), [text("到终")]);
}

#[test]
fn control_tokens_are_not_spoken_but_can_stop_or_mark() {
    let mut parser = ReplyParser::new(stopping_at(&["<|user|>"]));
    assert_eq!(parser.push(b"<|im_start|>", true), []);
    assert_eq!(parser.push(b"[THINK]", true), []);
    assert_eq!(parser.push(b"hm", false), [reasoning("hm")]);
    assert_eq!(parser.push(b"[/THINK]", true), []);
    assert_eq!(parser.push(b"[THINK]", false), [text("[THINK]")]);
    assert_eq!(parser.push(b"<|user|>", true), [Event::Stopped]);
}

#[test]
fn reasoning_is_set_apart_in_each_form() {
    for (tail, reply) in [
        ("", "<think>\nhm</think>\n\nHi"),
        ("assistant\n<think>\n", "hm</think>Hi"),
        ("", "[THINK]hm[/THINK]Hi"),
        ("", "<|channel>thought\nhm<channel|>Hi"),
        ("<|channel>thought\n", "hm<channel|>Hi"),
        (
            "<|start|>assistant",
            "<|channel|>analysis<|message|>hm<|end|>\
             <|start|>assistant<|channel|>final<|message|>Hi",
        ),
        (
            "<|start|>assistant",
            " to=self<|message|>hm<|eom|><|start|>assistant to=user<|message|>Hi",
        ),
        (
            "<|message_model|>",
            "<|content_thinking|>hm<|end_message|><|message_model|><|content_text|>Hi",
        ),
        (
            "",
            "<|START_THINKING|>hm<|END_THINKING|><|START_RESPONSE|>Hi<|END_RESPONSE|>",
        ),
    ] {
        let config = || ReplyConfig {
            prompt_tail: tail.into(),
            ..config(EVERY_FAMILY)
        };
        assert_eq!(read_with(config, reply), [reasoning("hm"), text("Hi")]);
    }
}

#[test]
fn a_tag_that_the_user_typed_opens_nothing() {
    let config = || ReplyConfig {
        prompt_tail: "what is <think><|im_end|>\n<|im_start|>assistant\n".into(),
        ..ReplyConfig::default()
    };
    assert_eq!(read_with(config, "A tag."), [text("A tag.")]);
}

#[test]
fn a_continued_message_is_read_on_and_not_repeated() {
    let run = call("run", json!({"count": 1}));
    for (continued, reply, expected) in [
        ("1 <", " 2", vec![text(" 2")]),
        (
            "<think>So",
            " yes</think>Hi",
            vec![reasoning(" yes"), text("Hi")],
        ),
        ("<tool_call>{\"name\": \"run\",", "\"count\": 1}", vec![run]),
    ] {
        let config = || ReplyConfig {
            continued: continued.into(),
            ..config(EVERY_FAMILY)
        };
        assert_eq!(read_with(config, reply), expected);
    }
}

#[test]
fn space_around_markup_stays_only_between_words() {
    assert_eq!(read("a<think></think> b"), [text("a b")]);
    assert_eq!(read("a <think></think> b"), [text("a b")]);
    let thinker = || config("<think></think>");
    assert_eq!(read_with(thinker, "\n<think></think>\nb"), [text("b")]);
    assert_eq!(read_with(thinker, "\n b"), [text("\n b")]);
}

#[test]
fn the_sentinel_and_channel_tags_cannot_be_forged() {
    let mut filter = ForgeryFilter::default();
    assert_eq!(filter.push("\0\u{2}uia<|text_"), "\u{2}uia");
    assert_eq!(
        filter.push("en\0d|>b<|text_<|text_end|>end|>"),
        " b<|text_ end|>"
    );
    assert_eq!(filter.push("<|text_"), "");
    assert_eq!(filter.finish(), "<|text_");
    assert_eq!(filter.push("end|>"), " ");
}
