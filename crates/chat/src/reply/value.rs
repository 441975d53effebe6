//! Values as models write them: JSON, Python's literals, and Gemma 4's notation.

use std::pin::{Pin, pin};
use std::task::Poll;

use serde_json::{Map, Value};

use super::Event;
use super::cursor::{Cursor, resume};
use super::output::SAY_TEXT;

pub const MAX_DEPTH: usize = 64;
pub const GEMMA_QUOTE: &str = "<|\"|>";

/// Where a string's characters go as they are read, if they are to be spoken.
pub struct Speech<'a>(Option<&'a mut String>);

impl<'a> Speech<'a> {
    pub fn none() -> Self {
        Self(None)
    }

    pub fn when(speaks: bool, spoken: &'a mut String) -> Self {
        Self(speaks.then_some(spoken))
    }

    pub fn add(&mut self, cursor: &Cursor, text: &mut String, character: char) {
        text.push(character);
        if let Some(spoken) = &mut self.0 {
            spoken.push(character);
            cursor.emit(Event::Say(character.into()));
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Json,
    /// Some templates do not escape the quotes in these arguments, and their models learn that.
    PythonCall,
}

/// The value that a whole text spells.
pub fn parse(text: &str) -> Option<Value> {
    let mut cursor = Cursor::over(text.trim());
    let read = resume(pin!(value(&mut cursor, Speech::none(), Place::Json, 0)));
    match read {
        Poll::Ready(value) => value.filter(|_| cursor.rest().is_empty()),
        Poll::Pending => None,
    }
}

pub fn value<'a>(
    cursor: &'a mut Cursor,
    speech: Speech<'a>,
    place: Place,
    depth: usize,
) -> Pin<Box<dyn Future<Output = Option<Value>> + Send + 'a>> {
    Box::pin(async move {
        (depth < MAX_DEPTH).then_some(())?;
        cursor.skip_space().await;
        match cursor.peek().await? {
            '{' => object(cursor, Speech::none(), depth).await.map(Value::from),
            '[' => array(cursor, depth).await.map(Value::from),
            '"' | '\'' | '<' => string(cursor, speech, place).await.map(Value::from),
            _ => scalar(cursor).await,
        }
    })
}

/// `speech` takes the member that `say` speaks.
pub async fn object(
    cursor: &mut Cursor,
    mut speech: Speech<'_>,
    depth: usize,
) -> Option<Map<String, Value>> {
    cursor.expect("{").await?;
    let mut members = Map::new();
    while !closes(cursor, "}").await {
        let key = key(cursor).await?;
        let speech = Speech(speech.0.take_if(|_| key == SAY_TEXT));
        members.insert(key, value(cursor, speech, Place::Json, depth + 1).await?);
        separator(cursor, "}").await?;
    }
    Some(members)
}

async fn array(cursor: &mut Cursor, depth: usize) -> Option<Vec<Value>> {
    cursor.expect("[").await?;
    let mut items = Vec::new();
    while !closes(cursor, "]").await {
        items.push(value(cursor, Speech::none(), Place::Json, depth + 1).await?);
        separator(cursor, "]").await?;
    }
    Some(items)
}

async fn closes(cursor: &mut Cursor, bracket: &str) -> bool {
    cursor.skip_space().await;
    cursor.eat(bracket).await
}

async fn separator(cursor: &mut Cursor, bracket: &str) -> Option<()> {
    cursor.skip_space().await;
    (cursor.eat(",").await || cursor.sees(bracket).await).then_some(())
}

/// A member's name, quoted or bare, and the colon after it.
pub async fn key(cursor: &mut Cursor) -> Option<String> {
    cursor.skip_space().await;
    let key = match cursor.peek().await? {
        '"' | '\'' | '<' => string(cursor, Speech::none(), Place::Json).await?,
        _ => {
            // Gemma 4 leaves a key bare even if it has spaces.
            let length = cursor.past_key(0).await;
            let key = cursor.seen(0, length).trim_end().to_owned();
            cursor.advance(length);
            (length > 0).then_some(key)?
        }
    };
    cursor.eat_spaced(":").await.then_some(())?;
    cursor.skip_space().await;
    Some(key)
}

async fn scalar(cursor: &mut Cursor) -> Option<Value> {
    let mut word = cursor.name().await?;
    if cursor.eat("+").await {
        word += &cursor.name().await?;
    }
    match &*word {
        "true" | "True" => Some(Value::Bool(true)),
        "false" | "False" => Some(Value::Bool(false)),
        "null" | "None" => Some(Value::Null),
        number => number.parse().ok().map(Value::Number),
    }
}

async fn string(cursor: &mut Cursor, mut speech: Speech<'_>, place: Place) -> Option<String> {
    let quote = match cursor.peek().await? {
        '"' => "\"",
        '\'' => "'",
        _ => GEMMA_QUOTE,
    };
    cursor.expect(quote).await?;
    let mut text = String::new();
    loop {
        if cursor.sees(quote).await
            && (place == Place::Json || ends_python_argument(cursor, quote.len()).await)
        {
            cursor.advance(quote.len());
            return Some(text);
        }
        (!cursor.ran_into_cut()).then_some(())?;
        let character = match cursor.next_plain().await? {
            Some('\\') if quote != GEMMA_QUOTE => escape(cursor).await?,
            Some(character) => character,
            None => continue,
        };
        speech.add(cursor, &mut text, character);
    }
}

/// Whether the call's end or its next argument stands `offset` bytes ahead.
async fn ends_python_argument(cursor: &mut Cursor, offset: usize) -> bool {
    if let Some(after) = cursor.sees_spaced(offset, &[")"]).await {
        let next = cursor.peek_at(after).await;
        return matches!(next, None | Some(']' | ',' | '<' | '\n'));
    }
    let Some(after) = cursor.sees_spaced(offset, &[","]).await else {
        return false;
    };
    let start = cursor.past_space(after).await;
    let end = cursor.past_key(start).await;
    cursor.sees_at(end, "=").await || cursor.sees_at(start, ")").await
}

/// The character that an escape stands for, from behind its backslash. An escape that neither
/// JSON nor Python knows is kept as it is.
async fn escape(cursor: &mut Cursor) -> Option<char> {
    let character = match cursor.peek().await? {
        'n' => '\n',
        't' => '\t',
        'r' => '\r',
        'b' => '\u{8}',
        'f' => '\u{c}',
        literal @ ('"' | '\'' | '\\' | '/') => literal,
        'u' => return unicode_escape(cursor).await,
        _ => return Some('\\'),
    };
    cursor.advance(1);
    Some(character)
}

async fn unicode_escape(cursor: &mut Cursor) -> Option<char> {
    let Some(first) = code_unit(cursor, 1).await else {
        return (!cursor.ran_into_cut()).then_some('\\');
    };
    cursor.advance("uXXXX".len());
    if let Some(character) = char::from_u32(first.into()) {
        return Some(character);
    }
    if cursor.sees("\\u").await
        && let Some(second) = code_unit(cursor, 2).await
        && let Some(Ok(character)) = char::decode_utf16([first, second]).next()
    {
        cursor.advance("\\uXXXX".len());
        return Some(character);
    }
    (!cursor.ran_into_cut()).then_some(char::REPLACEMENT_CHARACTER)
}

async fn code_unit(cursor: &mut Cursor, offset: usize) -> Option<u16> {
    let mut unit = 0;
    for index in offset..offset + 4 {
        unit = unit * 16 + cursor.peek_at(index).await?.to_digit(16)?;
    }
    unit.try_into().ok()
}
