//! Calls whose arguments stand between tags, with nothing escaped.

use serde_json::{Map, Value};

use super::cursor::{Cursor, is_in_name};
use super::output::{Call, SAY_TEXT};
use super::reader::{CALL_CLOSE, Reader};
use super::value::{Speech, parse};

/// A value may quote its own closing tag. The tag ends it only before one of `followers`.
pub struct ValueEnd<'a> {
    pub tags: &'a [&'a str],
    pub followers: &'a [&'a str],
    /// With the name of another argument, it ends a value whose closing tag is missing.
    pub before_key: &'a str,
    /// So does this.
    pub unclosed: Option<&'a str>,
}

/// `<invoke name="NAME"><parameter name="KEY">VALUE</parameter></invoke>`, from the name on.
pub async fn invoke(reader: &mut Reader, prefix: &str) -> Option<()> {
    let name = reader.cursor.label("\">").await?;
    parameters(reader, name, prefix).await
}

pub async fn parameters(reader: &mut Reader, name: String, prefix: &str) -> Option<()> {
    let open = format!("<{prefix}parameter name=\"");
    let close = format!("</{prefix}parameter>");
    let close_call = format!("</{prefix}invoke>");
    let end = ValueEnd {
        tags: &[&close],
        followers: &[&open, &close_call, "<|"],
        before_key: &open,
        unclosed: None,
    };
    let mut arguments = Map::new();
    while reader.cursor.eat_spaced(&open).await {
        let key = reader.cursor.label("\"").await?;
        let attributes = reader.cursor.label(">").await?;
        let text = raw_value(reader, &name, &key, &end).await?;
        let value = match &*attributes {
            "string=\"true\"" => Value::String(text),
            "string=\"false\"" => parse(&text).unwrap_or(Value::String(text)),
            _ => reader.expected(&name).property(&key).typed(text),
        };
        arguments.insert(key, value);
    }
    if !reader.cursor.eat_spaced(&close_call).await
        && reader.cursor.sees_spaced(0, &["<|"]).await.is_none()
    {
        expect_block_end(reader).await?;
    }
    reader.found(Call { name, arguments });
    Some(())
}

/// More arguments could follow until the block is closed, or the model ends its reply.
pub async fn expect_block_end(reader: &mut Reader) -> Option<()> {
    let offset = reader.cursor.past_space(0).await;
    let ends = reader.cursor.sees_at(offset, CALL_CLOSE).await
        || (reader.cursor.peek_at(offset).await.is_none() && !reader.cursor.ran_into_cut());
    ends.then_some(())
}

pub async fn raw_value(
    reader: &mut Reader,
    tool: &str,
    key: &str,
    end: &ValueEnd<'_>,
) -> Option<String> {
    let mut other_keys = reader.expected(tool).keys();
    other_keys.retain(|other| other != key);
    let speaks = key == SAY_TEXT && reader.output.speaks(tool);
    let mut speech = Speech::when(speaks, &mut reader.output.spoken);
    let cursor = &mut reader.cursor;
    let mut text = String::new();
    loop {
        for tag in end.tags {
            if cursor.sees(tag).await {
                let next = cursor.past_space(tag.len()).await;
                if cursor.sees_any_at(next, end.followers).await
                    || cursor.peek_at(next).await.is_none()
                {
                    cursor.advance(tag.len());
                    return Some(text);
                }
            }
        }
        if let Some(unclosed) = end.unclosed
            && cursor.sees(unclosed).await
        {
            return Some(text);
        }
        if sees_key(cursor, end.before_key, &other_keys).await {
            return Some(text);
        }
        (!cursor.ran_into_cut()).then_some(())?;
        if let Some(character) = cursor.next_plain().await? {
            speech.add(cursor, &mut text, character);
        }
    }
}

/// Whether one of the keys is opened here, or on the next line.
async fn sees_key(cursor: &mut Cursor, before_key: &str, keys: &[String]) -> bool {
    if keys.is_empty() {
        return false;
    }
    let offset = cursor.past_text(0, "\n").await;
    let start = cursor.past_text(offset, before_key).await;
    for key in keys.iter().filter(|_| start > offset) {
        let end = cursor.past_text(start, key).await;
        if end > start
            && cursor
                .peek_at(end)
                .await
                .is_some_and(|next| !is_in_name(next))
        {
            return true;
        }
    }
    false
}
