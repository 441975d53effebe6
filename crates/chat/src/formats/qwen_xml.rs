//! Qwen3.5, Qwen3-Coder and Nemotron 3: `<function=f><parameter=k>v</parameter>`.

use grammar::{Layout, Notation, Tags};
use serde_json::Map;

use super::format::Format;
use crate::reply::calls::arguments_of;
use crate::reply::output::Call;
use crate::reply::reader::{CALL_CLOSE, CALL_OPEN, CallForm, Read, Reader, Role};
use crate::reply::tagged::{ValueEnd, expect_block_end, raw_value};

pub const FORMAT: Format = Format {
    name: "qwen-xml",
    markers: &[(
        &["<function=", CALL_OPEN],
        &[("<function=", Role::Block(FUNCTION))],
    )],
    call_forms: &[CallForm::Opening("<function=", FUNCTION)],
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

const END_OF_CALL: &str = "\n</function>\n</tool_call>";

/// Qwen3-Coder sometimes leaves out the outer tags.
fn layout() -> Layout {
    let opening = "(?:<tool_call>{gap})?<function=";
    let closing = "{gap}</function>{gap}(?:</tool_call>{gap})?";
    Layout {
        triggers: vec![CALL_OPEN.into(), "<function={name}>".into()],
        opening: opening.into(),
        head: "{name}>".into(),
        notation: Notation::Tagged(Tags {
            key: "{gap}<parameter={key}>".into(),
            padding: ["\n".into(), "\n".into()],
            close: "</parameter>".into(),
            ..Tags::default()
        }),
        between: Some(format!("{closing}{opening}")),
        closing: closing.into(),
        ending: Some(END_OF_CALL.into()),
    }
}

pub const FUNCTION: Read = |reader| Box::pin(function(reader));

/// `<function=NAME><parameter=KEY>VALUE</parameter></function>`, from the name on.
async fn function(reader: &mut Reader) -> Option<()> {
    const END: ValueEnd = ValueEnd {
        tags: &["\n</parameter>", "</parameter>"],
        followers: &["<parameter=", "</function>", CALL_CLOSE],
        before_key: "<parameter=",
        unclosed: Some(END_OF_CALL),
    };
    let name = reader.cursor.label(">").await?;
    if reader.cursor.sees_spaced(0, &["{"]).await.is_some() {
        // Llama 3 has JSON between the same tags.
        arguments_of(reader, name).await?;
        if !reader.cursor.eat_spaced("</function>").await && reader.cursor.ran_into_cut() {
            reader.cursor.whole_reply().await;
        }
        return Some(());
    }
    let mut arguments = Map::new();
    while reader.cursor.eat_spaced("<parameter=").await {
        let key = reader.cursor.label(">").await?;
        reader.cursor.eat("\n").await;
        let text = raw_value(reader, &name, &key, &END).await?;
        let value = reader.expected(&name).property(&key).typed(text);
        arguments.insert(key, value);
    }
    if !reader.cursor.eat_spaced("</function>").await {
        expect_block_end(reader).await?;
    }
    reader.found(Call { name, arguments });
    Some(())
}
