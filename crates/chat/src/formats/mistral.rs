//! Mistral: `[TOOL_CALLS]f[ARGS]{…}`.

use super::format::{CALLS, Format};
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
    ..Format::PLAIN
};

async fn after_call_id(reader: &mut Reader, name: String) -> Option<()> {
    reader.cursor.name().await;
    reader.cursor.eat("[ARGS]").await;
    arguments_of(reader, name).await
}
