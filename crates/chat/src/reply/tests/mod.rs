mod calls;
mod properties;
mod text;

use serde_json::{Value, json};

use super::{DeclaredTool, Dialect, Event, ReplyConfig, ReplyParser};

/// Enough of a template for every family's markers to be looked for at once.
const EVERY_FAMILY: &str = "<|channel|> <|eom|> <|message|> <|content_invoke_tool_json|> \
    <|tool_call> ｜DSML｜ <｜Assistant｜> [TOOL_CALLS] [THINK] <|tool_call_start|> \
    <|START_OF_TURN_TOKEN|> <function_calls> <functions> <function= <tool_call>";
const LLAMA_3: &str = "<|start_header_id|> ipython";

fn config(template: &str) -> ReplyConfig {
    let tool = |name: &str, properties| DeclaredTool {
        name: name.into(),
        parameters: json!({"properties": properties, "$defs": {"zip": {"type": "string"}}}),
    };
    let run = json!({
        "command": {"type": "string"},
        "zip": {"$ref": "#/$defs/zip"},
        "count": {"type": "integer"},
        "note": {"anyOf": [{"type": "string"}, {"type": "null"}]},
        "level": {"enum": ["1", "2"]},
    });
    ReplyConfig {
        tools: vec![
            tool("say", json!({"text": {"type": "string"}})),
            tool("run", run),
        ],
        dialect: Dialect::detect(Some(template)),
        ..ReplyConfig::default()
    }
}

fn read_pieces<'a>(
    config: ReplyConfig,
    pieces: impl IntoIterator<Item = &'a [u8]>,
    cut: bool,
) -> Vec<Event> {
    let mut parser = ReplyParser::new(config);
    let mut events: Vec<_> = (pieces.into_iter())
        .flat_map(|piece| parser.push(piece, false))
        .collect();
    events.extend(parser.finish(cut));
    let mut joined = Vec::new();
    for event in events {
        event.append_to(&mut joined);
    }
    joined
}

/// Reads a reply whole and byte by byte, which must agree.
#[track_caller]
fn read_with(config: impl Fn() -> ReplyConfig, reply: &str) -> Vec<Event> {
    let whole = read_pieces(config(), [reply.as_bytes()], false);
    let bytewise = read_pieces(config(), reply.as_bytes().chunks(1), false);
    assert_eq!(bytewise, whole, "{reply}");
    whole
}

#[track_caller]
fn read(reply: &str) -> Vec<Event> {
    read_with(|| config(EVERY_FAMILY), reply)
}

fn text(text: &str) -> Event {
    Event::Text(text.into())
}

fn reasoning(text: &str) -> Event {
    Event::Reasoning(text.into())
}

fn say(text: &str) -> Event {
    Event::Say(text.into())
}

fn call(name: &str, arguments: Value) -> Event {
    let name = name.into();
    Event::Call { name, arguments }
}
