//! Qwen3.5, Qwen3-Coder and Nemotron 3: `<function=f><parameter=k>v</parameter>`.

use grammar::{CallSyntax, Layout, Notation};
use serde_json::Map;

use super::format::Format;
use crate::reply::calls::arguments_of;
use crate::reply::output::Call;
use crate::reply::reader::{CALL_CLOSE, CALL_OPEN, CallForm, Read, Reader, Role};
use crate::reply::schema::typed;
use crate::reply::tagged::{ValueEnd, expect_block_end, raw_value};

pub const FORMAT: Format = Format {
    name: "qwen-xml",
    markers: &[(
        &["<function=", CALL_OPEN],
        &[("<function=", Role::Block(FUNCTION))],
    )],
    call_forms: &[CallForm::Opening("<function=", FUNCTION)],
    syntaxes: &[(&[], CallSyntax::Layout(LAYOUT))],
    ..Format::PLAIN
};

const LAYOUT: Layout = Layout {
    // Qwen3-Coder sometimes leaves out its first tag.
    openings: &[("", "<tool_call>"), ("", "<function=NAME>")],
    block: r#""<tool_call>\n"? calls "</tool_call>""#,
    between_calls: r#""</tool_call>" gap "<tool_call>\n""#,
    call: r#""<function=" NAME ">\n" ARGUMENTS "</function>\n""#,
    notation: Notation::Tagged {
        key: r#""<parameter=" KEY ">\n""#,
        before_text: "",
        before_json: "",
        close: "\n</parameter>",
    },
};

pub const FUNCTION: Read = |reader| Box::pin(function(reader));

/// `<function=NAME><parameter=KEY>VALUE</parameter></function>`, from the name on.
async fn function(reader: &mut Reader) -> Option<()> {
    const END: ValueEnd = ValueEnd {
        tags: &["\n</parameter>", "</parameter>"],
        followers: &["<parameter=", "</function>", CALL_CLOSE],
        unclosed: Some("\n</function>\n</tool_call>"),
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
        let value = typed(text, reader.output.schema(&name), &key);
        arguments.insert(key, value);
    }
    if !reader.cursor.eat_spaced("</function>").await {
        expect_block_end(reader).await?;
    }
    reader.found(Call { name, arguments });
    Some(())
}
