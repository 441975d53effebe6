//! Muse: ` to=f<|message|><atem:invoke name="f">…`.

use grammar::{ASSISTANT_HEADER, CallSyntax, Layout, Notation};

use super::format::Format;
use crate::reply::messages::{continue_header, json_body, message};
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
    continuation: Some((ASSISTANT_HEADER, |reader| {
        Box::pin(continue_header(reader, HEADER))
    })),
    syntaxes: &[(&["<atem:invoke"], CallSyntax::Layout(LAYOUT))],
    ..Format::PLAIN
};

const LAYOUT: Layout = Layout {
    openings: &[(ASSISTANT_HEADER, " to=NAME<|message|>")],
    block: "calls",
    between_calls: r#""<|eom|><|start|>assistant""#,
    call: r#"" to=" NAME "<|message|><atem:function_calls>\n<atem:invoke name=\"" NAME "\">\n" ARGUMENTS "</atem:invoke>\n</atem:function_calls>""#,
    notation: Notation::Tagged {
        key: r#""<atem:parameter name=\"" KEY "\">""#,
        before_text: "",
        before_json: "",
        close: "</atem:parameter>",
    },
};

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
