//! Cuts a turn's speech down to the words that a listener heard.

use serde_json::Value;

use super::Message;
use super::message::ASSISTANT;
use super::tool::SAY;

/// Gives what a synthesizer was sent for a text that the model wrote.
pub type Voice<'a> = &'a dyn Fn(&str) -> String;

/// Cuts the replies of one turn where playback ended. `played` may start with any of them.
pub(super) fn trim_turn(turn: &mut Vec<Message>, played: &str, voice: Voice) {
    let replies = (0..turn.len()).filter(|&index| turn[index].is(ASSISTANT));
    let replies: Vec<_> = replies.collect();
    let fit = |&first: &usize| {
        let speech = turn[first..].iter_mut().flat_map(speech_of);
        let speech: String = speech.map(|text| voice(text)).collect();
        let pairs = letters(&speech).zip(letters(played));
        pairs.take_while(|(a, b)| a == b).count()
    };
    let fits: Vec<_> = replies.iter().map(fit).collect();
    // A tie goes to the latest reply.
    let Some((&first, _)) = replies.iter().zip(fits).max_by_key(|(_, fit)| *fit) else {
        return;
    };
    let mut played = played;
    for spoken in turn[first..].iter_mut().flat_map(speech_of) {
        keep_played(spoken, &mut played, voice);
    }

    let is_unplayed = |call: &mut super::ToolCall| call.name == SAY && call.arguments["text"] == "";
    let calls = turn.iter_mut().map(|message| &mut message.tool_calls);
    let unplayed: Vec<_> = (calls.flat_map(|calls| calls.extract_if(.., is_unplayed))).collect();
    turn.retain(|message| {
        let is_empty_reply = message.is(ASSISTANT) && message.is_blank();
        !is_empty_reply && !unplayed.iter().any(|call| message.answers(call))
    });
}

/// A reply's text, then that of its `say` calls.
fn speech_of(message: &mut Message) -> impl Iterator<Item = &mut String> {
    let is_reply = message.is(ASSISTANT);
    let said = (message.tool_calls.iter_mut()).filter(|call| call.name == SAY);
    let said = said.filter_map(|call| match call.arguments.get_mut("text") {
        Some(Value::String(text)) => Some(text),
        _ => None,
    });
    is_reply
        .then_some(&mut message.content)
        .into_iter()
        .chain(said)
}

/// Keeps as much of `written` as `played` covers, and takes that much off `played`.
pub fn keep_played(written: &mut String, played: &mut &str, voice: Voice) {
    let heard = std::mem::take(played);
    let (spoken, count) = (voice(written), letters(heard).count());
    if heard.trim().is_empty() {
        written.clear();
    } else if let Some(rest) = after(heard, written) {
        *played = rest;
    } else if let Some(unplayed) = after(written, heard) {
        written.truncate(written.len() - unplayed.len());
    } else if !letters(&spoken).zip(letters(heard)).all(|(a, b)| a == b) {
        // The player reworded it, as in "five" for "5"; its words are what was heard.
        *written = heard.trim().to_owned();
    } else if let Some(rest) = after_letters(heard, letters(&spoken).count()) {
        *played = rest;
    } else {
        let ends: Vec<_> = written.char_indices().map(|(at, _)| at).collect();
        let too_short =
            ends.partition_point(|&end| letters(&voice(&written[..end])).count() < count);
        written.truncate(ends.get(too_short).copied().unwrap_or(written.len()));
    }
}

/// A player may report words without their case, spacing and punctuation.
fn letters(text: &str) -> impl Iterator<Item = char> {
    let letters = text.chars().filter(|it| it.is_alphanumeric());
    letters.filter_map(|letter| letter.to_lowercase().next())
}

/// `text` from the letter after the first `count`. `None` if it has fewer.
fn after_letters(text: &str, count: usize) -> Option<&str> {
    let starts = text.match_indices(char::is_alphanumeric).map(|(at, _)| at);
    starts.chain([text.len()]).nth(count).map(|at| &text[at..])
}

/// What follows `prefix` in `text`, whatever the white space in either.
fn after<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    (prefix.chars())
        .filter(|letter| !letter.is_whitespace())
        .try_fold(text, |rest, letter| rest.trim_start().strip_prefix(letter))
}
