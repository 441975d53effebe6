//! Calls whose arguments are JSON, or close to it.

use serde_json::{Map, Value};

use super::output::{Call, SAY_TEXT};
use super::reader::{CallForm, Read, Reader};
use super::value::{Place, Speech, key, object, parse, value};

pub const NAME_KEYS: [&str; 3] = ["name", "tool_name", "tool"];
pub const ARGUMENT_KEYS: [&str; 4] = ["arguments", "parameters", "args", "input"];

/// Reads the calls after an opening marker. The closing marker is left to the scanner, so a
/// call is dispatched as soon as it is complete, and also when that marker never comes.
pub async fn calls(reader: &mut Reader) -> Option<()> {
    let fenced = open_fence(reader).await;
    let listed = reader.cursor.eat_spaced("[").await;
    call(reader).await?;
    while let Some(offset) = next_call(reader, listed).await {
        reader.cursor.advance(offset);
        call(reader).await?;
    }
    // Models miscount their closing brackets.
    while reader.cursor.eat_spaced("}").await || reader.cursor.eat_spaced("]").await {}
    if fenced {
        close_fence(reader).await;
    }
    Some(())
}

/// The offset of another call in the same block.
async fn next_call(reader: &mut Reader, listed: bool) -> Option<usize> {
    let mut offset = reader.cursor.past_space(0).await;
    if reader.cursor.sees_any_at(offset, &[",", ";"]).await {
        offset = reader.cursor.past_space(offset + 1).await;
    }
    let follows = match reader.cursor.peek_at(offset).await? {
        '{' => listed || sees_envelope(reader, offset).await,
        '<' => own_opening(reader, offset).await.is_some(),
        _ => {
            let end = reader.past_tool_name(offset).await;
            end > offset && (listed || reader.cursor.sees_at(end, "(").await)
        }
    };
    (follows || (listed && reader.cursor.ran_into_cut())).then_some(offset)
}

async fn open_fence(reader: &mut Reader) -> bool {
    let fenced = reader.cursor.eat_spaced("```").await;
    if fenced {
        reader.cursor.eat("json").await;
    }
    fenced
}

async fn close_fence(reader: &mut Reader) {
    if !reader.cursor.eat_spaced("```").await && reader.cursor.ran_into_cut() {
        reader.cursor.whole_reply().await;
    }
}

/// The call that starts `offset` bytes ahead with a mark of its own: that mark, and its reader.
async fn own_opening(reader: &mut Reader, offset: usize) -> Option<(&'static str, Read)> {
    let first = reader.cursor.peek_at(offset).await?;
    for form in reader.syntax.call_forms {
        if let CallForm::Opening(mark, read) = *form
            && mark.starts_with(first)
            && reader.cursor.sees_at(offset, mark).await
        {
            return Some((mark, read));
        }
    }
    None
}

async fn call(reader: &mut Reader) -> Option<()> {
    reader.cursor.skip_space().await;
    if reader.cursor.sees("{").await {
        return envelope(reader).await;
    }
    if let Some((mark, read)) = own_opening(reader, 0).await {
        reader.cursor.advance(mark.len());
        return read(reader).await;
    }
    named_call(reader).await
}

/// A call that starts with the tool's name.
pub async fn named_call(reader: &mut Reader) -> Option<()> {
    let name = reader.tool_name().await?;
    if reader.cursor.eat("(").await {
        return python_call(reader, name).await;
    }
    let mut unmarked = None;
    for form in reader.syntax.call_forms {
        match *form {
            CallForm::AfterName(mark, read) if reader.cursor.eat(mark).await => {
                return read(reader, name).await;
            }
            CallForm::Unmarked(read) => unmarked = Some(read),
            _ => {}
        }
    }
    if reader.cursor.sees_spaced(0, &["{"]).await.is_some() {
        return arguments_of(reader, name).await;
    }
    unmarked?(reader, name).await
}

/// Reads the object of a call whose name is known.
pub async fn arguments_of(reader: &mut Reader, name: String) -> Option<()> {
    let fenced = open_fence(reader).await;
    reader.cursor.skip_space().await;
    let arguments = argument_object(reader, &name).await?;
    reader.found(Call { name, arguments });
    if fenced {
        close_fence(reader).await;
    }
    Some(())
}

async fn argument_object(reader: &mut Reader, name: &str) -> Option<Map<String, Value>> {
    let speech = Speech::when(reader.output.speaks(name), &mut reader.output.spoken);
    object(&mut reader.cursor, speech, 0).await
}

/// Whether an object that is surely a call starts `offset` bytes ahead.
pub async fn sees_envelope(reader: &mut Reader, offset: usize) -> bool {
    let typed = ["{", "\"type\"", ":", "\"function\""];
    if reader.cursor.sees_spaced(offset, &typed).await.is_some() {
        return true;
    }
    let named = ["{", "\"name\"", ":", "\""];
    if let Some(start) = reader.cursor.sees_spaced(offset, &named).await {
        let end = reader.past_tool_name(start).await;
        let is_declared = reader
            .output
            .schema(reader.cursor.seen(start, end))
            .is_some();
        let endings: [&[&str]; 3] = [
            &["\"", ",", "\"parameters\""],
            &["\"", ",", "\"arguments\""],
            &["\"", "}"],
        ];
        for ending in &endings[..2 + usize::from(is_declared)] {
            if reader.cursor.sees_spaced(end, ending).await.is_some() {
                return true;
            }
        }
    }
    reader.cursor.ran_into_limit()
}

/// `{"name": …, "arguments": {…}}`, with its keys in any order.
async fn envelope(reader: &mut Reader) -> Option<()> {
    reader.cursor.expect("{").await?;
    let mut members = Map::new();
    loop {
        let key = key(&mut reader.cursor).await?;
        let name = envelope_name(&members).unwrap_or_default().to_owned();
        let holds_arguments = ARGUMENT_KEYS.contains(&&*key) && reader.cursor.sees("{").await;
        let member = if holds_arguments {
            Value::Object(argument_object(reader, &name).await?)
        } else {
            value(&mut reader.cursor, Speech::none(), Place::Json, 0).await?
        };
        members.insert(key, member);

        let has_comma = reader.cursor.eat_spaced(",").await;
        reader.cursor.skip_space().await;
        if reader.cursor.eat("}").await {
            break;
        }
        if !has_comma {
            // Only the last brace is missing.
            let ends = matches!(reader.cursor.peek().await, None | Some('<'));
            (holds_arguments && ends && !reader.cursor.ran_into_cut()).then_some(())?;
            break;
        }
    }
    reader.found(call_in(members)?);
    Some(())
}

/// `name(key="value", …)`, from behind the parenthesis.
pub async fn python_call(reader: &mut Reader, name: String) -> Option<()> {
    // Llama 3 calls its built-in tools as `name.call(…)`.
    let built_in = name
        .strip_suffix(".call")
        .filter(|_| reader.output.schema(&name).is_none());
    let name = built_in.unwrap_or(&name).to_owned();
    let mut arguments = Map::new();
    loop {
        reader.cursor.skip_space().await;
        if reader.cursor.eat(")").await {
            break;
        }
        let end = reader.cursor.past_key(0).await;
        let key = if let Some(offset) = reader.cursor.sees_spaced(end, &["="]).await {
            let key = reader.cursor.seen(0, end).trim_end().to_owned();
            reader.cursor.advance(offset);
            key
        } else {
            reader.expected(&name).keys().get(arguments.len())?.clone()
        };
        let speaks = key == SAY_TEXT && reader.output.speaks(&name);
        let speech = Speech::when(speaks, &mut reader.output.spoken);
        let argument = value(&mut reader.cursor, speech, Place::PythonCall, 0).await?;
        arguments.insert(key, argument);
        if !reader.cursor.eat_spaced(",").await {
            reader.cursor.eat_spaced(")").await.then_some(())?;
            break;
        }
    }
    reader.found(Call { name, arguments });
    Some(())
}

fn envelope_name(members: &Map<String, Value>) -> Option<&str> {
    let mut names = NAME_KEYS.iter().filter_map(|key| members.get(*key));
    names.find_map(Value::as_str)
}

fn call_in(mut members: Map<String, Value>) -> Option<Call> {
    // OpenAI's shape has the call one level down.
    if envelope_name(&members).is_none() {
        members = members.get("function")?.as_object()?.clone();
    }
    let name = envelope_name(&members).filter(|name| !name.is_empty())?;
    let name = name.to_owned();
    let arguments = match ARGUMENT_KEYS.iter().find_map(|key| members.remove(*key)) {
        Some(Value::Object(arguments)) => arguments,
        Some(Value::Null) => Map::new(),
        Some(Value::String(text)) if text.trim().is_empty() => Map::new(),
        Some(Value::String(text)) => parse(&text)?.as_object()?.clone(),
        Some(_) => return None,
        // The arguments stand beside the name.
        None => {
            members.retain(|key, value| {
                let names_call = NAME_KEYS.contains(&&**key) && *value == *name;
                !(names_call || (key == "type" && *value == "function"))
            });
            members
        }
    };
    Some(Call { name, arguments })
}
