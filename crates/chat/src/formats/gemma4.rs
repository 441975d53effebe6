//! Gemma 4: `<|tool_call>call:f{k:<|"|>v<|"|>}`.

use grammar::{CallSyntax, Layout, Notation};

use super::format::{CALLS, Format};
use crate::reply::calls::named_call;
use crate::reply::reader::{CallForm, Reader, Role};

pub const FORMAT: Format = Format {
    name: "gemma4",
    markers: &[(
        &["<|tool_call>"],
        &[
            (
                "<|channel>",
                Role::Markup(|reader| Box::pin(thought(reader))),
            ),
            ("<channel|>", Role::CloseReasoning),
            ("<|tool_call>", CALLS),
            ("<tool_call|>", Role::Silent),
            ("<|tool_response>", Role::Silent),
        ],
    )],
    call_forms: &[CallForm::Opening("call:", |reader| {
        Box::pin(named_call(reader))
    })],
    reasoning: Some(("<|channel>thought", "<channel|>")),
    syntaxes: &[(&[], CallSyntax::Layout(LAYOUT))],
    ..Format::PLAIN
};

const LAYOUT: Layout = Layout {
    openings: &[("", "<|tool_call>")],
    block: r#""<|tool_call>" calls "<tool_call|>""#,
    between_calls: r#""<tool_call|><|tool_call>""#,
    call: r#""call:" NAME "{" ARGUMENTS "}""#,
    notation: Notation::Gemma,
};

/// The channel's name follows its marker.
async fn thought(reader: &mut Reader) -> Option<()> {
    reader.output.open_reasoning();
    reader.cursor.expect("thought").await
}
