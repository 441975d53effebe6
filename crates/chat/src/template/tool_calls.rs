//! Fits calls and their results to a template: in its own form if it has one, else as text.

use std::collections::HashMap;
use std::mem::take;

use serde_json::{Value, json};

use super::capabilities::CallCapabilities;
use crate::jinja::to_json_text;
use crate::message::{ASSISTANT, CALL_ID_LENGTH, TOOL, USER, call_id};
use crate::{ChatError, Message};

/// A message with calls, and their results.
struct Exchange {
    reply: Message,
    /// One for each call, in the same order: most templates pair them by order alone.
    results: Vec<Option<Message>>,
}

pub(super) fn fit(
    messages: Vec<Message>,
    native: Option<CallCapabilities>,
    tool_role: bool,
) -> Result<Vec<Message>, ChatError> {
    let mut fitted = Vec::with_capacity(messages.len());
    let mut messages = messages.into_iter().peekable();
    while let Some(message) = messages.next() {
        if message.tool_calls.is_empty() && !message.is(TOOL) {
            fitted.push(message);
            continue;
        }
        let mut results: Vec<_> = std::iter::from_fn(|| messages.next_if(|m| m.is(TOOL))).collect();
        if message.is(TOOL) {
            results.insert(0, message);
        } else {
            let exchange = Exchange::pair(message, &mut results);
            match native {
                Some(can) => exchange.write_natively(can, &mut fitted),
                None => {
                    fitted.push(calls_as_text(exchange.reply)?);
                    results.splice(0..0, exchange.results.into_iter().flatten());
                }
            }
        }
        // What is left has no call in the template's own form.
        if tool_role && native.is_none() {
            fitted.append(&mut results);
        } else if !results.is_empty() {
            fitted.push(results_as_text(&results)?);
        }
    }
    Ok(fitted)
}

impl Exchange {
    /// Takes the reply's results out of `results`: by id, and then by order for those with none.
    fn pair(reply: Message, results: &mut Vec<Message>) -> Self {
        let calls = reply.tool_calls.iter().enumerate();
        let places: HashMap<_, _> = calls.rev().map(|(place, call)| (&call.id, place)).collect();
        let mut paired = vec![None; reply.tool_calls.len()];
        for result in take(results) {
            match result.tool_call_id.as_ref().and_then(|id| places.get(id)) {
                Some(&place) if paired[place].is_none() => paired[place] = Some(result),
                _ => results.push(result),
            }
        }
        let mut others = take(results).into_iter();
        for place in paired.iter_mut().filter(|place| place.is_none()) {
            *place = others.next();
        }
        results.extend(others);
        Self {
            reply,
            results: paired,
        }
    }

    fn write_natively(mut self, can: CallCapabilities, out: &mut Vec<Message>) {
        self.complete(can, out.len());
        let Self { mut reply, results } = self;
        if !reply.content.is_empty() {
            if !can.with_text {
                out.push(Message::new(ASSISTANT, take(&mut reply.content)));
            } else if !can.with_text_and_reasoning {
                reply.reasoning = None;
            }
        }
        if can.parallel {
            out.push(reply);
            out.extend(results.into_iter().flatten());
            return;
        }
        for (call, result) in take(&mut reply.tool_calls).into_iter().zip(results) {
            reply.tool_calls.push(call);
            out.push(std::mem::replace(&mut reply, Message::new(ASSISTANT, "")));
            out.extend(result);
        }
    }

    /// Fills in the ids, names and argument objects that templates take for granted.
    /// New ids follow from `position`, so that the next turn's prompt starts the same.
    fn complete(&mut self, can: CallCapabilities, position: usize) {
        let pairs = self.reply.tool_calls.iter_mut().zip(&mut self.results);
        for (index, (call, result)) in pairs.enumerate() {
            let is_short = call.id.len() == CALL_ID_LENGTH
                && call.id.bytes().all(|byte| byte.is_ascii_alphanumeric());
            if call.id.is_empty() || !(can.any_id || is_short) {
                call.id = call_id(((position as u64) << 24) + index as u64);
            }
            if !call.arguments.is_object() {
                call.arguments = json!({"value": call.arguments.take()});
            }
            if let Some(result) = result {
                result.tool_call_id = Some(call.id.clone());
                result.name.get_or_insert_with(|| call.name.clone());
            }
        }
    }
}

fn calls_as_text(mut reply: Message) -> Result<Message, ChatError> {
    let calls = take(&mut reply.tool_calls).into_iter();
    let list: Value = calls
        .map(|call| json!({"name": call.name, "arguments": call.arguments}))
        .collect();
    if !reply.content.is_empty() && !reply.content.ends_with(char::is_whitespace) {
        reply.content.push('\n');
    }
    reply.content += &format!("<tool_call>{}</tool_call>", to_json_text(&list)?);
    Ok(reply)
}

/// A list of calls gets a list of results. A small model calls again after a block for each, and
/// after a bare object.
fn results_as_text(results: &[Message]) -> Result<Message, ChatError> {
    let item = |result: &Message| match serde_json::from_str::<Value>(&result.content) {
        Ok(_) => Ok(result.content.clone()),
        Err(_) => to_json_text(&result.content.as_str().into()),
    };
    let text = match results {
        [result] if result.content.starts_with('{') => format!("The result is: {}", result.content),
        [result] => result.content.clone(),
        _ => format!(
            "[{}]",
            results
                .iter()
                .map(item)
                .collect::<Result<Vec<_>, _>>()?
                .join(", ")
        ),
    };
    Ok(Message::new(
        USER,
        format!("<tool_response>\n{text}\n</tool_response>"),
    ))
}
