//! Grammars and readers together, on the real templates.

mod declarations;
mod families;
mod generated;
mod learning;
mod masks;
mod vocabulary;

use serde_json::Value;

fn call(name: &str, arguments: &Value) -> chat::Event {
    chat::Event::Call {
        name: name.into(),
        arguments: arguments.clone(),
    }
}

/// `1` and `1.0` are the same number.
fn is_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len()
                && a.iter()
                    .all(|(key, a)| b.get(key).is_some_and(|b| is_same(a, b)))
        }
        _ => one == other,
    }
}

/// What keeps a model from making this call, or the plugin from dispatching it.
fn round_trip(
    turn: &test_support::templates::Turn,
    name: &str,
    arguments: &Value,
) -> Result<(), String> {
    let written = turn.write(&[(name, arguments)]);
    if !turn.admits(&written, false) {
        return Err(format!("the grammar refuses {:?}", written.reply));
    }
    match &turn.read(&written.prompt, [written.reply.as_bytes()])[..] {
        [
            chat::Event::Call {
                name: read,
                arguments: values,
            },
        ] if read == name && is_same(values, arguments) => Ok(()),
        events => Err(format!("{:?} is read as {events:?}", written.reply)),
    }
}
