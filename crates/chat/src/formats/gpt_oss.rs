//! gpt-oss: `to=functions.f<|channel|>commentary json<|message|>{…}`.

use grammar::{Layout, Notation, Trigger};

use super::format::Format;
use crate::reply::messages::{ASSISTANT_HEADER, continue_header, json_body, message};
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
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

/// The channel stands before the recipient, or after it.
fn layout() -> Layout {
    let channel = r"(?:<\|channel\|>(?:commentary|analysis))?";
    let opening = format!(r"{channel} to=functions\.");
    let trigger = |channel| Trigger::after(ASSISTANT_HEADER, &format!("{channel} to=functions"));
    Layout {
        triggers: ["", "<|channel|>commentary", "<|channel|>analysis"]
            .map(trigger)
            .into(),
        head: format!(r"{{name}}{channel}(?:(?: | ?<\|constrain\|> ?)(?:json|code))?<\|message\|>"),
        notation: Notation::Json,
        between: Some(format!(r"<\|end\|><\|start\|>assistant{opening}")),
        closing: "{gap}".into(),
        ending: None,
        opening,
    }
}

const HEADER: Read = |reader| Box::pin(header(reader, false));

async fn header(reader: &mut Reader, starts_with_channel: bool) -> Option<()> {
    message(reader, starts_with_channel, |reader, name| {
        Box::pin(json_body(reader, name))
    })
    .await
}
