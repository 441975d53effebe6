//! Reads calls in a shape that was learned from the template.

use serde_json::{Map, Value};

use super::calls::{arguments_of, calls, python_call};
use super::output::Call;
use super::pattern::Pattern;
use super::reader::{Read, Reader};
use super::shape::{Arguments, CallShape, TaggedArguments};
use super::tagged::{ValueEnd, raw_value};

/// An opening this long is a call even if no active tool's name follows it.
const MIN_DISTINCT_BYTES: usize = 8;

/// From behind the shape's marker.
pub const AFTER_MARKER: Read = |reader| Box::pin(read(reader, true));
pub const FROM_OPENING: Read = |reader| Box::pin(read(reader, false));

/// Whether calls start here, in a shape that has no marker.
pub async fn sees_unmarked(reader: &mut Reader, next: char) -> bool {
    let is_candidate =
        |it: &&std::sync::Arc<CallShape>| it.marker.is_none() && it.opening_text.starts_with(next);
    let Some(shape) = reader.syntax.shape.as_ref().filter(is_candidate).cloned() else {
        return false;
    };
    let Some(start) = shape.opening.sees(&mut reader.cursor, 0, "").await else {
        return false;
    };
    shape.opening_text.len() >= MIN_DISTINCT_BYTES || reader.past_declared(start).await.is_some()
}

async fn read(reader: &mut Reader, has_read_marker: bool) -> Option<()> {
    let shape = reader.syntax.shape.clone()?;
    let opening = if has_read_marker {
        shape.opening.without_first()
    } else {
        shape.opening.clone()
    };
    let Some(mut name) = head(reader, &opening, &shape).await else {
        // The model has bent its form, or borrowed another.
        return calls(reader).await;
    };
    loop {
        match &shape.arguments {
            Arguments::Json => arguments_of(reader, name).await?,
            Arguments::Python => python_call(reader, name).await?,
            Arguments::Tagged(tags) => tagged_call(reader, name, tags, &shape).await?,
        }
        let Some(between) = &shape.between else { break };
        match head(reader, between, &shape).await {
            Some(next) => name = next,
            None => break,
        }
    }
    let (length, _) = shape.closing.sees_start(&mut reader.cursor, 0, "").await;
    reader.cursor.advance(length);
    if reader.cursor.ran_into_cut() {
        reader.cursor.whole_reply().await;
    }
    Some(())
}

/// Reads `lead`, a name and the head, or nothing. Gives the name.
async fn head(reader: &mut Reader, lead: &Pattern, shape: &CallShape) -> Option<String> {
    let start = lead.sees(&mut reader.cursor, 0, "").await?;
    let end = reader.past_tool_name(start).await;
    let name = reader.cursor.seen(start, end).to_owned();
    (end > start).then_some(())?;
    let end = shape.head.sees(&mut reader.cursor, end, &name).await?;
    reader.cursor.advance(end);
    Some(name)
}

async fn tagged_call(
    reader: &mut Reader,
    name: String,
    tags: &TaggedArguments,
    shape: &CallShape,
) -> Option<()> {
    let mut arguments = Map::new();
    while let Some(length) = tags.before_key.sees(&mut reader.cursor, 0, "").await {
        reader.cursor.advance(length);
        let key = reader.cursor.label(&tags.key_end).await?;
        let value = tagged_value(reader, &name, &key, tags).await?;
        arguments.insert(key, value);
    }
    let cursor = &mut reader.cursor;
    let (closed, _) = shape.closing.sees_start(cursor, 0, "").await;
    let rest = cursor.past_space(0).await;
    let ends = closed > 0 || cursor.peek_at(rest).await.is_none();
    (ends && (closed > 0 || !cursor.ran_into_cut())).then_some(())?;
    reader.found(Call { name, arguments });
    Some(())
}

async fn tagged_value(
    reader: &mut Reader,
    name: &str,
    key: &str,
    tags: &TaggedArguments,
) -> Option<Value> {
    let cursor = &mut reader.cursor;
    let as_text = tags.before_text.sees(cursor, 0, "").await;
    let length = match as_text {
        Some(length) => length,
        None => tags.before_other.sees(cursor, 0, "").await?,
    };
    cursor.advance(length);
    cursor.eat(&tags.padding[0]).await;
    let before_close = if cursor.eat("<![CDATA[").await {
        "]]>"
    } else {
        &tags.padding[1]
    };
    let end = ValueEnd {
        tags: &[&format!("{before_close}{}", tags.close), &tags.close],
        followers: &[""],
        before_key: &tags.before_key_text,
        unclosed: None,
    };
    let text = raw_value(reader, name, key, &end).await?;
    let (length, _) = tags.after_close.sees_start(&mut reader.cursor, 0, "").await;
    reader.cursor.advance(length);
    Some(
        if as_text.is_some() && tags.before_text != tags.before_other {
            Value::String(text)
        } else {
            reader.expected(name).property(key).typed(text)
        },
    )
}
