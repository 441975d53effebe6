//! Calls that lack their opening marker. They count only if they name an active tool, so that
//! text is held back no longer than it looks like one.

use super::calls::{ARGUMENT_KEYS, NAME_KEYS, calls};
use super::reader::Reader;

/// A family's own call without its marker: the texts before and after the tool's name. With
/// nothing before it, it must start a line.
pub type Unopened = (&'static str, &'static str);

pub async fn sees_unopened(reader: &mut Reader, next: char, forms: &[Unopened]) -> bool {
    for &(before, after) in forms {
        let is_in_place = match reader.output.last_written() {
            Some(last) if before.is_empty() => last == '\n',
            last => !last.is_some_and(char::is_alphanumeric),
        };
        if is_in_place
            && (before.is_empty() || before.starts_with(next))
            && reader.cursor.sees(before).await
            && let Some(end) = reader.past_declared(before.len()).await
            && (reader.cursor.sees_at(end, after).await || reader.cursor.ran_into_limit())
        {
            return true;
        }
    }
    false
}

/// Reads JSON that calls an active tool: bare, in a code fence, or in any tag. False if none
/// starts here.
pub async fn read_json(reader: &mut Reader, next: char) -> bool {
    let cursor = &mut reader.cursor;
    let (mut tag, mut start) = (None, 0);
    match next {
        '{' | '[' => {}
        '`' if cursor.sees("```").await => start = cursor.past_text(3, "json").await,
        '<' => {
            let end = cursor
                .past_word(1, |it| it.is_alphabetic() || it == '_')
                .await;
            if end == 1 || !cursor.sees_at(end, ">").await {
                return false;
            }
            (tag, start) = (Some(cursor.seen(1, end).to_owned()), end + 1);
        }
        _ => return false,
    }
    start = cursor.sees_spaced(start, &["["]).await.unwrap_or(start);
    if sees_call(reader, start).await.is_none() {
        return false;
    }
    reader.open_block(tag.as_ref().map_or(0, |tag| tag.len() + 2));
    if calls(reader).await.is_none() {
        reader.pass_block_on().await;
    } else if let Some(tag) = tag {
        reader.cursor.eat_spaced(&format!("</{tag}>")).await;
    }
    true
}

async fn sees_call(reader: &mut Reader, offset: usize) -> Option<()> {
    let cursor = &mut reader.cursor;
    let mut offset = cursor.sees_spaced(offset, &["{"]).await?;
    // OpenAI's shape has these first.
    for start in [
        &["\"type\"", ":", "\"function\"", ","][..],
        &["\"function\"", ":", "{"],
    ] {
        offset = cursor.sees_spaced(offset, start).await.unwrap_or(offset);
    }
    let name = past_key(reader, offset, &NAME_KEYS).await?;
    let name = reader.cursor.sees_spaced(name, &["\""]).await?;
    let end = reader.past_declared(name).await?;
    let arguments = match reader.cursor.sees_spaced(end, &["\"", ","]).await {
        Some(offset) => past_key(reader, offset, &ARGUMENT_KEYS).await,
        None => None,
    };
    (arguments.is_some() || reader.cursor.ran_into_limit()).then_some(())
}

async fn past_key(reader: &mut Reader, offset: usize, keys: &[&str]) -> Option<usize> {
    for key in keys {
        if let Some(end) = reader
            .cursor
            .sees_spaced(offset, &["\"", key, "\"", ":"])
            .await
        {
            return Some(end);
        }
    }
    None
}
