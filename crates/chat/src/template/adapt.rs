//! Reshapes a conversation into one that a template renders whole.
//!
//! A conversation that the template takes as it stands is left unchanged.

use serde_json::Value;

use super::capabilities::Capabilities;
use super::{tool_calls, tool_offer};
use crate::message::{ASSISTANT, SYSTEM, TOOL, USER};
use crate::{ChatError, Message};

const PARAGRAPH_BREAK: &str = "\n\n";

pub(super) fn fit(
    mut messages: Vec<Message>,
    tools: &[Value],
    can: &Capabilities,
) -> Result<Vec<Message>, ChatError> {
    let must_describe = !tools.is_empty() && !can.lists_tools;
    if must_describe {
        let description = tool_offer::describe(tools)?;
        match messages.first_mut().filter(|first| first.is(SYSTEM)) {
            Some(system) => append(&mut system.content, &description),
            None => messages.insert(0, Message::new(SYSTEM, description)),
        }
        let start = messages.iter().take_while(|it| it.is(SYSTEM)).count();
        // An agent that begins must not seem to go on with the examples' last reply.
        let agent_begins = messages.get(start).is_none_or(|first| first.is(ASSISTANT));
        let silence = agent_begins.then(|| Message::new(USER, ""));
        messages.splice(
            start..start,
            tool_offer::examples().into_iter().chain(silence),
        );
    }
    // Earlier calls are the model's examples, so they take the form that it was told to use.
    let native_calls = can.calls.filter(|_| !must_describe);
    let mut messages = tool_calls::fit(messages, native_calls, can.tool_role)?;
    if !can.blank_reply {
        messages.retain(|message| !(message.is(ASSISTANT) && message.is_blank()));
    }
    Ok(order_roles(fold_system_messages(messages, can), can))
}

/// A system message that the template cannot place opens the next user message. Moving it
/// to the top instead would change the start of the prompt, and so waste the cache.
fn fold_system_messages(messages: Vec<Message>, can: &Capabilities) -> Vec<Message> {
    let mut folded: Vec<Message> = Vec::with_capacity(messages.len());
    let mut last_was_system = false;
    for mut message in messages {
        let is_system = message.is(SYSTEM);
        let fits = can.system && (folded.is_empty() || can.late_system);
        if is_system && !fits {
            message.role = USER.to_owned();
        }
        match folded.last_mut().filter(|_| last_was_system) {
            Some(last) if (is_system && !fits) || (last.is(USER) && message.is(USER)) => {
                append(&mut last.content, &message.content);
            }
            _ => folded.push(message),
        }
        last_was_system = is_system;
    }
    if !can.lone_system && folded.iter().all(|message| message.is(SYSTEM)) {
        folded.push(Message::new(USER, ""));
    }
    folded
}

fn order_roles(messages: Vec<Message>, can: &Capabilities) -> Vec<Message> {
    let result_needs_reply = can.calls.is_some_and(|calls| !calls.user_after_result);
    let calls_hide_text = can.calls.is_some_and(|calls| !calls.with_text);
    let mut ordered: Vec<Message> = Vec::with_capacity(messages.len());
    let mut has_begun = false;
    for mut message in messages {
        if !has_begun && message.is(ASSISTANT) && !can.assistant_first {
            ordered.push(Message::new(USER, ""));
        }
        has_begun |= !message.is(SYSTEM);
        let is_in_exchange = |last: &Message| last.is(TOOL) || !last.tool_calls.is_empty();
        let must_alternate = !can.repeated_roles && (message.is(USER) || message.is(ASSISTANT));
        match ordered.last_mut() {
            Some(last) if must_alternate && last.role == message.role => {
                let has_calls = !(last.tool_calls.is_empty() && message.tool_calls.is_empty());
                if has_calls && calls_hide_text {
                    let needs_user = last.tool_calls.is_empty();
                    ordered.extend(needs_user.then(|| Message::new(USER, "")));
                    ordered.push(message);
                } else {
                    append(&mut last.content, &message.content);
                    last.tool_calls.append(&mut message.tool_calls);
                }
            }
            Some(last) if result_needs_reply && is_in_exchange(last) && message.is(USER) => {
                let silence = if can.blank_reply { "" } else { " " };
                ordered.extend([Message::new(ASSISTANT, silence), message]);
            }
            _ => ordered.push(message),
        }
    }
    ordered
}

fn append(content: &mut String, more: &str) {
    if !content.is_empty() && !more.is_empty() {
        content.push_str(PARAGRAPH_BREAK);
    }
    content.push_str(more);
}
