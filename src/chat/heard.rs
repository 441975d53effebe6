//! Cuts a reply down to the words that a listener heard.

use serde_json::Value;

use super::message::ASSISTANT;
use super::tool::SAY;
use super::{Message, ToolCall};

/// Trims the reply's text, then its `say` calls. Returns the calls of which nothing was played.
pub(super) fn trim_reply(reply: &mut Message, mut played: &str) -> Vec<ToolCall> {
    keep_played(&mut reply.content, &mut played);
    let is_unplayed = |call: &mut ToolCall| match call.arguments.get_mut("text") {
        Some(Value::String(text)) if call.name == SAY => {
            keep_played(text, &mut played);
            text.is_empty()
        }
        _ => false,
    };
    reply.tool_calls.extract_if(.., is_unplayed).collect()
}

/// A turn with a tool loop has several replies, and a player may report them as one.
pub(super) fn without_earlier_replies<'a>(played: &'a str, earlier: &[Message]) -> &'a str {
    let replies = earlier.iter().filter(|message| message.is(ASSISTANT));
    let mut speech = replies.flat_map(|reply| {
        let said = reply.tool_calls.iter().filter(|call| call.name == SAY);
        let said = said.filter_map(|call| call.arguments["text"].as_str());
        [reply.content.as_str()].into_iter().chain(said)
    });
    speech.try_fold(played, after).unwrap_or(played)
}

/// Keeps as much of `spoken` as `played` covers, and takes that much off `played`.
fn keep_played(spoken: &mut String, played: &mut &str) {
    if played.trim().is_empty() {
        spoken.clear();
    } else if let Some(rest) = after(played, spoken) {
        *played = rest;
    } else {
        match after(spoken, played) {
            Some(unplayed) => spoken.truncate(spoken.len() - unplayed.len()),
            // The player reworded it, as in "five" for "5"; its words are what was heard.
            None => *spoken = played.trim().to_owned(),
        }
        *played = "";
    }
}

/// What follows `prefix` in `text`, whatever the white space in either.
fn after<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    (prefix.chars())
        .filter(|letter| !letter.is_whitespace())
        .try_fold(text, |rest, letter| rest.trim_start().strip_prefix(letter))
}
