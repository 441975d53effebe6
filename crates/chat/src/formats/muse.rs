//! Muse: ` to=f<|message|><atem:invoke name="f">…`.

use grammar::{Layout, Notation, Tags, Trigger};

use super::format::Format;
use crate::reply::messages::{ASSISTANT_HEADER, continue_header, json_body, message};
use crate::reply::reader::{Read, Reader, Role};
use crate::reply::tagged::{invoke, parameters};

pub const FORMAT: Format = Format {
    name: "muse",
    markers: &[(
        &["<|eom|>", "<|message|>"],
        &[
            ("<|start|>", Role::Block(HEADER)),
            ("<|eom|>", Role::CloseReasoning),
            ("<|eot|>", Role::CloseReasoning),
            (
                "<atem:invoke name=\"",
                Role::Block(|reader| Box::pin(invoke(reader, "atem:"))),
            ),
            ("<atem:function_calls>", Role::Silent),
            ("</atem:function_calls>", Role::Silent),
        ],
    )],
    reasoning: Some((" to=self<|message|>", "<|eom|>")),
    continuation: Some((ASSISTANT_HEADER, |reader| {
        Box::pin(continue_header(reader, HEADER))
    })),
    layouts: &[(&["<atem:invoke"], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    let end = "{gap}</atem:invoke>{gap}</atem:function_calls>";
    Layout {
        triggers: vec![Trigger::after(ASSISTANT_HEADER, " to={name}<|message|>")],
        opening: " to=".into(),
        head: r#"{name}<\|message\|><atem:function_calls>{gap}<atem:invoke name="{name}">"#.into(),
        notation: Notation::Tagged(Tags {
            key: r#"{gap}<atem:parameter name="{key}">"#.into(),
            close: "</atem:parameter>".into(),
            ..Tags::default()
        }),
        between: Some(format!(r"{end}<\|eom\|><\|start\|>assistant to=")),
        closing: format!("{end}{{gap}}"),
        ending: None,
    }
}

const HEADER: Read = |reader| {
    Box::pin(message(reader, false, |reader, name| {
        Box::pin(body(reader, name))
    }))
};

async fn body(reader: &mut Reader, name: String) -> Option<()> {
    if reader.cursor.sees("<atem:").await {
        // The body names the tool again, after a marker of its own.
        return Some(());
    }
    if reader.cursor.sees("<rfl:").await {
        return parameters(reader, name, "rfl:").await;
    }
    json_body(reader, name).await
}
