//! gpt-oss: `to=functions.f<|channel|>commentary json<|message|>{…}`.

use grammar::{ASSISTANT_HEADER, CallSyntax, Layout, Notation};

use super::format::Format;
use crate::reply::messages::{continue_header, json_body, message};
use crate::reply::reader::{Read, Reader, Role};

pub const FORMAT: Format = Format {
    name: "gpt-oss",
    markers: &[(
        &["<|channel|>"],
        &[
            ("<|start|>", Role::Block(HEADER)),
            (
                "<|channel|>",
                Role::Block(|reader| Box::pin(header(reader, true))),
            ),
            ("<|end|>", Role::CloseReasoning),
            ("<|call|>", Role::CloseReasoning),
            ("<|return|>", Role::CloseReasoning),
            ("<|message|>", Role::Silent),
            ("<|constrain|>", Role::Silent),
        ],
    )],
    reasoning: Some(("<|channel|>analysis<|message|>", "<|end|>")),
    continuation: Some((ASSISTANT_HEADER, |reader| {
        Box::pin(continue_header(reader, HEADER))
    })),
    syntaxes: &[(&["<|channel|>commentary \""], CallSyntax::Layout(LAYOUT))],
    ..Format::PLAIN
};

const LAYOUT: Layout = Layout {
    openings: &[
        (ASSISTANT_HEADER, " to=functions"),
        (ASSISTANT_HEADER, "<|channel|>commentary to=functions"),
        (ASSISTANT_HEADER, "<|channel|>analysis to=functions"),
    ],
    block: "calls",
    between_calls: "",
    call: concat!(
        r#"(" to=functions." NAME "<|channel|>" ("commentary" | "analysis") | "#,
        r#""<|channel|>" ("commentary" | "analysis") " to=functions." NAME) "#,
        r#"((" " | " "? "<|constrain|>") ("json" | "code"))? "<|message|>" ARGUMENTS"#,
    ),
    notation: Notation::Json,
};

const HEADER: Read = |reader| Box::pin(header(reader, false));

async fn header(reader: &mut Reader, starts_with_channel: bool) -> Option<()> {
    message(reader, starts_with_channel, |reader, name| {
        Box::pin(json_body(reader, name))
    })
    .await
}
