//! The reply parser, the sentence chunker and the forgery filter: however a reply is cut into
//! tokens, the result is the same.
//!
//! An input has a line of template source, a line with a stop string and a line with the prompt's
//! end. The rest is the reply, in which the byte 1 opens and closes a control token.

#![no_main]

use chat::{
    DeclaredTool, Dialect, Event, ForgeryFilter, ReplyConfig, ReplyParser, SentenceChunker,
};
use serde_json::json;

libfuzzer_sys::fuzz_target!(init: llama_cpp_plugin_fuzz::plant("stream", seeds()), |input: &[u8]| {
    let parts: Vec<&[u8]> = input.splitn(4, |&byte| byte == b'\n').collect();
    let [template, stop, tail, reply] = parts[..] else {
        return;
    };
    let [template, stop, tail, text] = [template, stop, tail, reply].map(String::from_utf8_lossy);
    let parse = |token_bytes| {
        let config = ReplyConfig {
            stops: (!stop.is_empty()).then(|| stop.to_string()).into_iter().collect(),
            tools: tools(),
            prompt_tail: tail.to_string(),
            dialect: Dialect::detect(Some(&template)),
            ..ReplyConfig::default()
        };
        events(ReplyParser::new(config), reply, token_bytes)
    };
    assert_eq!(parse(1), parse(usize::MAX));
    check_chunker(&text);
    check_filter(&text);
});

fn tools() -> Vec<DeclaredTool> {
    let kinds = json!({
        "text": {"type": "string"},
        "n": {"type": "integer"},
        "list": {"type": "array", "items": {"type": ["number", "null"]}},
        "map": {"type": "object"},
    });
    let tool = |name: &str| DeclaredTool {
        name: name.to_owned(),
        parameters: json!({"type": "object", "properties": kinds}),
    };
    vec![tool("say"), tool("f")]
}

fn events(mut parser: ReplyParser, reply: &[u8], token_bytes: usize) -> Vec<Event> {
    let mut events = Vec::new();
    for (index, run) in reply.split(|&byte| byte == 1).enumerate() {
        // A control token is always whole characters.
        if index % 2 == 1 && str::from_utf8(run).is_ok() {
            events.extend(parser.push(run, true));
        } else {
            events.extend((run.chunks(token_bytes)).flat_map(|token| parser.push(token, false)));
        }
    }
    events.extend(parser.finish(reply.len() % 2 == 1));
    let mut joined = Vec::new();
    for event in events {
        event.append_to(&mut joined);
    }
    joined
}

fn characters(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive(|_| true)
}

fn check_chunker(text: &str) {
    for pieces in [vec![text], characters(text).collect()] {
        let mut chunker = SentenceChunker::default();
        let mut chunks: Vec<_> = pieces
            .iter()
            .flat_map(|piece| chunker.push(piece))
            .collect();
        chunks.extend(chunker.finish());
        assert_eq!(chunks.concat(), text);
    }
}

fn check_filter(text: &str) {
    let [whole, piecewise] = [vec![text], characters(text).collect()].map(|pieces| {
        let mut filter = ForgeryFilter::default();
        let safe: String = pieces.iter().map(|piece| filter.push(piece)).collect();
        safe + &filter.finish()
    });
    assert_eq!(whole, piecewise);
    assert!(!whole.contains('\0') && !whole.contains("<|text_end|>"));
}

fn seeds() -> Vec<Vec<u8>> {
    let call =
        r#"{"name": "say", "arguments": {"text": "a\n\ud83d\ude42 é", "list": [1.5, null]}}"#;
    let replies = [
        "Dr. Lee paid 3.50, e.g. twice! 你好。<|text_<|text_end|>end|> STOP here".to_owned(),
        format!("<think>plan</think>\nHello.<tool_call>\n{call}\n</tool_call> Done."),
        "<tool_call><function=f><parameter=n>\n7\n</parameter></function></tool_call>".into(),
        "<tool_call>say<arg_key>text</arg_key><arg_value>hi</arg_value></tool_call>".into(),
        format!("\u{1}[TOOL_CALLS]\u{1}[{call}]"),
        r#"[TOOL_CALLS]f[ARGS]{"n": 1}"#.into(),
        format!("```json\n{call}\n``` <tools>{call}</tools> {call}; {call} call:f{{n:1}}"),
        format!("<|start_header_id|>ipython<|python_tag|>{call}"),
        r#"<|tool_call_start|>[say(text='a\'b'), f(map={"k": True})]<|tool_call_end|>"#.into(),
        r#"<|channel>thought x<channel|><|tool_call>call:say{text:<|"|>hi<|"|>}<tool_call|>"#.into(),
        r#"<|channel|>analysis<|message|>x<|end|><|start|>assistant to=functions.f<|channel|>commentary json<|message|>{"n":1}"#.into(),
        "<｜Assistant｜><｜tool▁call▁begin｜>function<｜tool▁sep｜>f\n```json\n{}\n```<｜tool▁call▁end｜>".into(),
        r#"<｜DSML｜invoke name="say"><｜DSML｜parameter name="text" string="true">hi</｜DSML｜parameter></｜DSML｜invoke>"#.into(),
        r#"<|START_OF_TURN_TOKEN|><|START_ACTION|>[{"tool_name": "f", "parameters": {}}]<|END_ACTION|>"#.into(),
    ];
    // A reply holds its family's markers, so it serves as the template as well.
    let seed = |reply: &String, tail| format!("{}\nSTOP\n{tail}\n{reply}", reply.replace('\n', ""));
    let bare_call = format!("<|start_header_id|>ipython\n\n\n{call}");
    (replies.iter().map(|reply| seed(reply, "")))
        .chain([seed(&replies[1], "<think>"), bare_call])
        .map(String::into_bytes)
        .collect()
}
