//! Functionary 3.2: `>>>f\n{…}`, and `>>>all\n` before text. The prompt writes the first `>>>`.

use grammar::{Layout, Notation, Trigger};

use super::format::Format;
use crate::reply::calls::arguments_of;
use crate::reply::reader::{Read, Reader, Role};

const TO: &str = ">>>";

pub const FORMAT: Format = Format {
    name: "functionary",
    markers: &[(&[">>>all"], &[(TO, Role::Block(MESSAGE))])],
    continuation: Some((TO, |reader| Box::pin(first_message(reader)))),
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    Layout {
        triggers: vec![Trigger::after(TO, "{name}\n")],
        opening: String::new(),
        head: r"{name}\n".into(),
        notation: Notation::Json,
        between: Some("{gap}>>>".into()),
        closing: "{gap}".into(),
        ending: None,
    }
}

const MESSAGE: Read = |reader| Box::pin(message(reader));

async fn message(reader: &mut Reader) -> Option<()> {
    if reader.cursor.eat("all\n").await {
        reader.proven();
        return Some(());
    }
    let name = reader.tool_name().await?;
    reader.cursor.expect("\n").await?;
    arguments_of(reader, name).await
}

/// A model may start on its text at once.
async fn first_message(reader: &mut Reader) -> Option<()> {
    let end = reader.past_tool_name(0).await;
    let is_call = end > 0 && reader.cursor.sees_at(end, "\n{").await;
    (is_call || reader.cursor.sees("all\n").await).then_some(())?;
    reader.block(MESSAGE, 0).await;
    Some(())
}
