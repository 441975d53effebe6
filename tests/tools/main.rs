//! Tool calls and constrained replies, through the built library.

mod calls;
mod choice;
mod count;
mod families;
mod grammars;
mod markers;
mod results;
mod schemas;
mod trained;

use serde_json::{Value, json};
use test_support::{Reply, Session, merged};

fn call(name: &str, arguments: Value) -> String {
    format!(
        "<tool_call>{}</tool_call>",
        json!({"name": name, "arguments": arguments})
    )
}

/// The model waits for `weather`, and not for `light`.
fn tools() -> Value {
    let object = |key: &str, schema: Value| json!({"type": "object", "properties": {key: schema}, "required": [key]});
    json!([
        {"name": "weather", "kind": "return_value", "parameters": object("city", json!({"enum": ["Oslo", "Lima"]}))},
        {"name": "light", "description": "Switches the light.", "parameters": object("on", json!({"type": "boolean"}))},
    ])
}

#[track_caller]
fn session(params: Value) -> Session {
    Session::tiny(merged(json!({"tools": tools()}), params))
}

/// The `tool_call` frames, as a list of `[tool, args]`.
fn dispatched(reply: &Reply) -> Value {
    let calls = reply.all("tool_call").into_iter();
    calls
        .map(|call| json!([call["tool"], call["args"]]))
        .collect()
}
