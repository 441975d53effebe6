//! MiniMax M3: `<invoke name="f"><k><item>v</item></k></invoke>`, with a token before each tag.

use std::pin::Pin;

use grammar::{Layout, Notation, escape};
use serde_json::{Value, json};

use super::format::Format;
use crate::reply::output::{Call, SAY_TEXT};
use crate::reply::reader::{Reader, Role};
use crate::reply::schema::Expected;
use crate::reply::value::{MAX_DEPTH, Speech};

const PREFIX: &str = "]<]minimax[>[";
const OPEN: &str = "]<]minimax[>[<tool_call>";

pub const FORMAT: Format = Format {
    name: "minimax-m3",
    markers: &[(
        &[PREFIX],
        &[
            (
                "]<]minimax[>[<invoke name=\"",
                Role::Block(|reader| Box::pin(invoke(reader))),
            ),
            (OPEN, Role::Silent),
            ("]<]minimax[>[</tool_call>", Role::Silent),
        ],
    )],
    layouts: &[(&[], layout)],
    ..Format::PLAIN
};

fn layout() -> Layout {
    let [start, end, close] =
        ["<invoke name=\"", "</invoke>", "</tool_call>"].map(|tag| escape(PREFIX) + tag);
    Layout {
        triggers: vec![OPEN.into()],
        opening: format!("{}{{gap}}{start}", escape(OPEN)),
        head: "{name}\">".into(),
        notation: Notation::Elements(PREFIX),
        between: Some(format!("{end}{{gap}}{start}")),
        closing: format!("{end}{{gap}}(?:{close}{{gap}})?"),
        ending: None,
    }
}

/// What stands between an opening tag and its closing one.
struct Element {
    text: String,
    children: Vec<(String, Element)>,
}

async fn invoke(reader: &mut Reader) -> Option<()> {
    let name = reader.cursor.label("\">").await?;
    let speaks = reader.output.speaks(&name);
    let children = element(reader, (speaks, false), 0).await?.children;
    let arguments = members(children, &reader.expected(&name)).collect();
    reader.found(Call { name, arguments });
    Some(())
}

/// From behind the opening tag. `speaks` is for its child `text`, and for its own text.
fn element(
    reader: &mut Reader,
    speaks: (bool, bool),
    depth: usize,
) -> Pin<Box<dyn Future<Output = Option<Element>> + Send + '_>> {
    Box::pin(async move {
        (depth < MAX_DEPTH).then_some(())?;
        let (mut text, mut children) = (String::new(), Vec::new());
        loop {
            let (cursor, output) = (&mut reader.cursor, &mut reader.output);
            while !cursor.eat(PREFIX).await {
                (!cursor.ran_into_cut()).then_some(())?;
                if let Some(character) = cursor.next_plain().await? {
                    Speech::when(speaks.1, &mut output.spoken).add(cursor, &mut text, character);
                }
            }
            cursor.expect("<").await?;
            let is_closing = cursor.eat("/").await;
            let key = cursor.label(">").await?;
            if is_closing {
                return Some(Element { text, children });
            }
            let speaks = (
                false,
                speaks.0 && key == SAY_TEXT && output.spoken.is_empty(),
            );
            children.push((key, element(reader, speaks, depth + 1).await?));
        }
    })
}

fn members(
    children: Vec<(String, Element)>,
    expected: &Expected,
) -> impl Iterator<Item = (String, Value)> {
    children.into_iter().map(|(key, child)| {
        let value = typed(child, &expected.property(&key));
        (key, value)
    })
}

/// An empty element is an empty string, list or object, or null, as the schema says.
fn typed(Element { text, children }: Element, expected: &Expected) -> Value {
    if children.is_empty() {
        let mut empties = [json!(""), json!([]), json!({}), Value::Null].into_iter();
        let empty = empties.find(|it| text.is_empty() && expected.admits(it));
        return empty.unwrap_or_else(|| expected.typed(text));
    }
    if children.iter().all(|(key, _)| key == "item") && expected.admits(&json!([])) {
        let items = children.into_iter().enumerate();
        return items
            .map(|(index, (_, item))| typed(item, &expected.item(index)))
            .collect();
    }
    Value::Object(members(children, expected).collect())
}
