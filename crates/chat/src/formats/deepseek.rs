//! DeepSeek V3 and R1: `<｜tool▁call▁begin｜>f<｜tool▁sep｜>{…}`.

use super::format::{CALLS, Format};
use crate::reply::calls::arguments_of;
use crate::reply::reader::{CallForm, Reader, Role};

pub const FORMAT: Format = Format {
    name: "deepseek",
    markers: &[(
        &["<｜Assistant｜>"],
        &[
            ("<｜tool▁call▁begin｜>", CALLS),
            ("<｜tool▁call▁end｜>", Role::Silent),
            ("<｜tool▁calls▁begin｜>", Role::Silent),
            ("<｜tool▁calls▁end｜>", Role::Silent),
        ],
    )],
    call_forms: &[CallForm::AfterName("<｜tool▁sep｜>", |reader, name| {
        Box::pin(after_separator(reader, name))
    })],
    unopened_calls: &[("", "<｜tool▁sep｜>"), ("function<｜tool▁sep｜>", "\n")],
    ..Format::PLAIN
};

async fn after_separator(reader: &mut Reader, mut name: String) -> Option<()> {
    // Before V3.1, the call's type comes first.
    if name == "function" && !reader.cursor.sees("{").await {
        name = reader.tool_name().await?;
    }
    arguments_of(reader, name).await
}
