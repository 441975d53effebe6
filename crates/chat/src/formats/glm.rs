//! GLM and Laguna: `<tool_call>f<arg_key>k</arg_key><arg_value>v</arg_value>`.

use grammar::{Layout, Notation, Tags};
use serde_json::Map;

use super::format::Format;
use crate::reply::output::Call;
use crate::reply::reader::{CALL_CLOSE, CALL_OPEN, CallForm, Reader};
use crate::reply::tagged::{ValueEnd, expect_block_end, raw_value};

pub const FORMAT: Format = Format {
    name: "glm",
    markers: &[(&["<arg_key>", CALL_OPEN], &[])],
    has_weak_evidence: true,
    call_forms: &[CallForm::Unmarked(|reader, name| {
        Box::pin(keys_and_values(reader, name))
    })],
    unopened_calls: &[("", "<arg_key>"), ("", "\n<arg_key>")],
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    Layout {
        triggers: vec![CALL_OPEN.into()],
        opening: "<tool_call>{gap}".into(),
        head: "{name}".into(),
        notation: Notation::Tagged(Tags {
            key: "{gap}<arg_key>{key}</arg_key>{gap}<arg_value>".into(),
            close: "</arg_value>".into(),
            ..Tags::default()
        }),
        between: Some("{gap}</tool_call>{gap}<tool_call>{gap}".into()),
        closing: "{gap}</tool_call>{gap}".into(),
        ending: Some("\n</tool_call>".into()),
    }
}

/// `<arg_key>KEY</arg_key><arg_value>VALUE</arg_value>`, from behind the name.
async fn keys_and_values(reader: &mut Reader, name: String) -> Option<()> {
    const END: ValueEnd = ValueEnd {
        tags: &["</arg_value>"],
        followers: &["<arg_key>", CALL_CLOSE],
        before_key: "<arg_key>",
        unclosed: Some("\n</tool_call>"),
    };
    let mut arguments = Map::new();
    while reader.cursor.eat_spaced("<arg_key>").await {
        let key = reader.cursor.label("</arg_key>").await?;
        reader
            .cursor
            .eat_spaced("<arg_value>")
            .await
            .then_some(())?;
        let text = raw_value(reader, &name, &key, &END).await?;
        let value = reader.expected(&name).property(&key).typed(text);
        arguments.insert(key, value);
    }
    expect_block_end(reader).await?;
    // One unknown word in a block is no sign of a call.
    (!arguments.is_empty() || reader.output.schema(&name).is_some()).then_some(())?;
    reader.found(Call { name, arguments });
    Some(())
}
