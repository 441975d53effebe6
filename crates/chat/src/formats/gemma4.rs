//! Gemma 4: `<|tool_call>call:f{k:<|"|>v<|"|>}`.

use grammar::{Layout, Notation};

use super::format::{CALLS, Format};
use crate::reply::calls::named_call;
use crate::reply::reader::{CallForm, Reader, Role};
use crate::reply::value::GEMMA_QUOTE;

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
    unopened_calls: &[("call:", "{")],
    reasoning: Some(("<|channel>thought", "<channel|>")),
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    Layout {
        triggers: vec!["<|tool_call>".into()],
        opening: r"<\|tool_call>call:".into(),
        head: r"{name}\{".into(),
        notation: Notation::BareKeys(GEMMA_QUOTE),
        between: Some(r"\}<tool_call\|>{gap}<\|tool_call>call:".into()),
        closing: r"\}(?:<tool_call\|>{gap})?".into(),
        ending: None,
    }
}

/// The channel's name follows its marker.
async fn thought(reader: &mut Reader) -> Option<()> {
    reader.output.open_reasoning();
    reader.cursor.expect("thought").await
}
