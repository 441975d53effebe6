//! Inkling: `<|content_invoke_tool_json|>{"name":"f","args":{…}}`.

use grammar::{Layout, Notation};

use super::format::{CALLS, Format};
use crate::reply::reader::{Read, Reader, Role};

pub const FORMAT: Format = Format {
    name: "inkling",
    markers: &[(
        &[INVOKE],
        &[
            (MESSAGE, Role::Markup(SKIP_ADDRESSEE)),
            ("<|content_thinking|>", Role::OpenReasoning),
            ("<|content_text|>", Role::CloseReasoning),
            ("<|end_message|>", Role::CloseReasoning),
            (INVOKE, CALLS),
            ("<|content_model_end_sampling|>", Role::Silent),
        ],
    )],
    reasoning: Some(("<|content_thinking|>", "<|end_message|>")),
    continuation: Some((MESSAGE, SKIP_ADDRESSEE)),
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    Layout {
        triggers: vec![INVOKE.into()],
        opening: String::new(),
        head: r#"(?:{name})?<\|content_invoke_tool_json\|>\{"name": ?"{name}", ?"args": ?"#.into(),
        notation: Notation::Json,
        between: Some(r"\}<\|end_message\|><\|message_model\|>".into()),
        closing: r"\}(?:<\|end_message\|>)?".into(),
        ending: None,
    }
}

const MESSAGE: &str = "<|message_model|>";
const INVOKE: &str = "<|content_invoke_tool_json|>";
const SKIP_ADDRESSEE: Read = |reader| Box::pin(skip_addressee(reader));

/// The tool's name stands before the call, which holds it again.
async fn skip_addressee(reader: &mut Reader) -> Option<()> {
    let length = reader.past_tool_name(0).await;
    let is_name = reader.cursor.sees_at(length, INVOKE).await || reader.cursor.ran_into_limit();
    is_name.then(|| reader.cursor.advance(length))
}
