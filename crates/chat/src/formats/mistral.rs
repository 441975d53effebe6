//! Mistral: `[TOOL_CALLS]f[ARGS]{…}`.

use grammar::{Layout, Notation};

use super::format::{CALLS, Format, listed_layout};
use crate::reply::calls::arguments_of;
use crate::reply::reader::{CallForm, Reader, Role};

pub const FORMAT: Format = Format {
    name: "mistral",
    markers: &[
        (&["[TOOL_CALLS]"], &[("[TOOL_CALLS]", CALLS)]),
        (
            &["[THINK]"],
            &[
                ("[THINK]", Role::OpenReasoning),
                ("[/THINK]", Role::CloseReasoning),
            ],
        ),
    ],
    call_forms: &[
        CallForm::AfterName("[CALL_ID]", |reader, name| {
            Box::pin(after_call_id(reader, name))
        }),
        CallForm::AfterName("[ARGS]", |reader, name| {
            Box::pin(arguments_of(reader, name))
        }),
    ],
    reasoning: Some(("[THINK]", "[/THINK]")),
    unopened_calls: &[("", "[ARGS]"), ("", "[CALL_ID]")],
    layouts: &[
        (&["[ARGS]"], layout),
        (&["[TOOL_CALLS]"], || listed_layout("[TOOL_CALLS]")),
    ],
    ..Format::PLAIN
};

fn layout() -> Layout {
    Layout {
        triggers: vec!["[TOOL_CALLS]".into()],
        opening: r"\[TOOL_CALLS\]".into(),
        head: r"{name}(?:\[CALL_ID\][A-Za-z0-9]{1,16})?\[ARGS\]{gap}".into(),
        notation: Notation::Json,
        between: Some(r"{gap}\[TOOL_CALLS\]".into()),
        closing: "{gap}".into(),
        ending: None,
    }
}

async fn after_call_id(reader: &mut Reader, name: String) -> Option<()> {
    reader.cursor.name().await;
    reader.cursor.eat("[ARGS]").await;
    arguments_of(reader, name).await
}
