//! A conversation's memory, in whole turns: a user message and all that follows it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::message::{ASSISTANT, DEVELOPER, SYSTEM, TOOL, USER};
use super::{ChatError, Message, ToolCall, heard};

/// Templates want a result for every call. This stands in until the real one comes.
const PENDING: &str = "pending: the call was made, and its result has not arrived yet";
/// The result of a call that returns nothing.
const DONE: &str = "ok";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct History {
    messages: Vec<Message>,
}

impl History {
    /// System messages at the start belong to no turn, and only `clear` removes them.
    pub fn from_messages(messages: Vec<Message>) -> Self {
        Self { messages }
    }

    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    pub fn turn_count(&self) -> usize {
        self.turn_starts().count()
    }

    /// Starts a turn. Calls that still wait get a stand-in for their result.
    pub fn push_user(&mut self, message: Message) {
        self.defer_pending_calls();
        self.messages.push(message);
    }

    /// Adds an assistant message, unless it has neither text nor calls.
    pub fn push_reply(&mut self, message: Message) {
        if !message.is_blank() {
            self.defer_pending_calls();
            self.messages.push(message);
        }
    }

    /// Answers a waiting call, also one that the conversation has moved on from.
    pub fn push_result(&mut self, id: &str, content: String) -> Result<(), ChatError> {
        self.answer(id, content, Vec::new())
    }

    fn answer(&mut self, id: &str, content: String, media: Vec<String>) -> Result<(), ChatError> {
        let waiting = self.waiting_calls();
        let Some(call) = waiting.iter().find(|call| call.id == id) else {
            let ids: Vec<_> = waiting.iter().map(|call| call.id.as_str()).collect();
            return Err(ChatError::UnknownCall {
                id: id.to_owned(),
                pending: ids.join(", "),
            });
        };
        let result = Message {
            media,
            ..Message::tool_result(call, content)
        };
        match self
            .messages
            .iter()
            .position(|it| it.answers(call) && it.content == PENDING)
        {
            Some(stand_in) => self.messages[stand_in] = result,
            None => self.messages.push(result),
        }
        Ok(())
    }

    /// Answers a call that returns nothing.
    pub fn mark_done(&mut self, id: &str) {
        let _ = self.push_result(id, DONE.to_owned());
    }

    /// Adds calls to the last reply, or as a reply of their own.
    pub fn push_calls(&mut self, calls: Vec<ToolCall>) {
        let last = self.last_reply();
        let is_open = last == Some(self.messages.len().wrapping_sub(1));
        match last.filter(|_| is_open || !self.pending_calls().is_empty()) {
            Some(reply) => self.messages[reply].tool_calls.extend(calls),
            None => self.push_reply(Message {
                tool_calls: calls,
                ..Message::new(ASSISTANT, "")
            }),
        }
    }

    /// The calls of any reply whose real result has not come.
    pub fn waiting_calls(&self) -> Vec<&ToolCall> {
        let stand_ins = self.messages.iter().filter(|it| it.content == PENDING);
        let stand_ins: Vec<_> = stand_ins.collect();
        let calls = self.messages.iter().flat_map(|message| &message.tool_calls);
        let deferred = calls.filter(|call| stand_ins.iter().any(|it| it.answers(call)));
        deferred.chain(self.pending_calls()).collect()
    }

    /// Whether the model can go on now that call `id` has its result. Calls of other, earlier
    /// replies do not count, since their results may never come.
    pub fn has_results_around(&self, id: &str) -> bool {
        let siblings = self.reply_with(id).map(|at| &self.messages[at].tool_calls);
        let is_sibling = |call: &&ToolCall| siblings.is_some_and(|calls| calls.contains(call));
        self.pending_calls().is_empty() && !self.waiting_calls().iter().any(is_sibling)
    }

    /// What a model is shown to answer the result of call `id`. It answers only what comes last,
    /// so late results move there with their calls.
    pub fn with_results_last(&self, id: &str) -> Self {
        let mut shown = self.clone();
        let Some(reply) = self
            .reply_with(id)
            .filter(|&at| Some(at) != self.last_reply())
        else {
            return shown;
        };
        let has_value = |call: &mut ToolCall| {
            let is_value = |result: &Message| result.answers(call) && result.content != DONE;
            call.id == id || self.messages.iter().any(is_value)
        };
        let calls: Vec<_> = (shown.messages[reply].tool_calls.extract_if(.., has_value)).collect();
        if shown.messages[reply].is_blank() {
            shown.messages.remove(reply);
        }
        let is_moved = |message: &mut Message| calls.iter().any(|call| message.answers(call));
        let results: Vec<_> = shown.messages.extract_if(.., is_moved).collect();
        shown.push_calls(calls);
        shown.messages.extend(results);
        shown
    }

    fn reply_with(&self, id: &str) -> Option<usize> {
        let has_call = |message: &Message| message.tool_calls.iter().any(|call| call.id == id);
        self.messages.iter().rposition(has_call)
    }

    /// The calls of the last reply that have no result yet.
    pub fn pending_calls(&self) -> Vec<&ToolCall> {
        let Some(reply) = self.last_reply() else {
            return Vec::new();
        };
        let results = &self.messages[reply + 1..];
        (self.messages[reply].tool_calls.iter())
            .filter(|call| !results.iter().any(|result| result.answers(call)))
            .collect()
    }

    pub fn clear(&mut self) {
        self.messages.clear();
    }

    /// Forgets the last `turns` turns, or all if there are fewer.
    pub fn rollback(&mut self, turns: usize) {
        if let Some(start) = self.turn_starts().rev().take(turns).last() {
            self.messages.truncate(start);
        }
    }

    /// Forgets the first `turns` turns, or all if there are fewer.
    pub fn drop_oldest(&mut self, turns: usize) {
        if turns == 0 {
            return;
        }
        self.messages.drain(self.before_turn(turns));
    }

    /// Whether the agent said something before the first turn.
    pub fn has_greeting(&self) -> bool {
        !self.before_turn(0).is_empty()
    }

    pub fn drop_greeting(&mut self) {
        self.messages.drain(self.before_turn(0));
    }

    /// The messages between the instructions and that turn.
    fn before_turn(&self, turn: usize) -> Range<usize> {
        let instructions = (self.messages.iter())
            .take_while(|message| message.is(SYSTEM) || message.is(DEVELOPER))
            .count();
        instructions..self.turn_starts().nth(turn).unwrap_or(self.messages.len())
    }

    /// Adds a message of any role.
    pub fn push(&mut self, message: Message) -> Result<(), ChatError> {
        if message.is(TOOL) {
            let id = message.tool_call_id.unwrap_or_default();
            return self.answer(&id, message.content, message.media);
        }
        if message.is(ASSISTANT) {
            self.push_reply(message);
        } else {
            self.push_user(message);
        }
        Ok(())
    }

    /// Takes the last message, if it is a reply that holds only text.
    pub fn take_last_words(&mut self) -> Option<String> {
        let is_words = |last: &mut Message| last.is(ASSISTANT) && last.tool_calls.is_empty();
        Some(self.messages.pop_if(is_words)?.content)
    }

    /// Takes the last turn off, as a history of its own.
    pub fn split_off_last_turn(&mut self) -> Self {
        let start = self.turn_starts().next_back();
        Self::from_messages((self.messages).split_off(start.unwrap_or(self.messages.len())))
    }

    /// Forgets the last turn and gives back its user message.
    pub fn take_last_turn(&mut self) -> Option<Message> {
        let start = self.turn_starts().next_back()?;
        self.messages.drain(start..).next()
    }

    /// Cuts the speech of the last turn where playback ended. Calls stay, with their results.
    pub fn heard(&mut self, played: &str) {
        self.heard_in_voice(played, &str::to_owned);
    }

    pub fn heard_in_voice(&mut self, played: &str, voice: heard::Voice) {
        let start = self.turn_starts().next_back().unwrap_or(0);
        let mut turn = self.messages.split_off(start);
        heard::trim_turn(&mut turn, played, voice);
        self.messages.append(&mut turn);
    }

    fn turn_starts(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.messages.len()).filter(|&index| self.messages[index].is(USER))
    }

    /// Where the last assistant message of the last turn is.
    fn last_reply(&self) -> Option<usize> {
        let is_spoken = |message: &Message| message.is(ASSISTANT) || message.is(USER);
        let index = self.messages.iter().rposition(is_spoken)?;
        self.messages[index].is(ASSISTANT).then_some(index)
    }

    fn defer_pending_calls(&mut self) {
        let results: Vec<_> = (self.pending_calls().into_iter())
            .map(|call| Message::tool_result(call, PENDING.to_owned()))
            .collect();
        self.messages.extend(results);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn contents(history: &History) -> Vec<&str> {
        let messages = history.messages().iter();
        messages.map(|message| message.content.as_str()).collect()
    }

    fn three_turns() -> History {
        let mut history = History::from_messages(vec![Message::new(SYSTEM, "s")]);
        for turn in 1..=3 {
            history.push_user(Message::new(USER, format!("u{turn}")));
            history.push_reply(Message::new(ASSISTANT, format!("a{turn}")));
        }
        history
    }

    fn replied(content: &str, calls: &[ToolCall]) -> History {
        let mut history = History::default();
        history.push_user(Message::new(USER, "u"));
        history.push_reply(Message {
            tool_calls: calls.to_vec(),
            ..Message::new(ASSISTANT, content)
        });
        history
    }

    #[test]
    fn turns_go_whole_and_the_system_prompt_stays() {
        let mut history = three_turns();
        history.drop_oldest(0);
        history.rollback(0);
        assert_eq!(history.turn_count(), 3);
        history.drop_oldest(1);
        history.rollback(1);
        assert_eq!(contents(&history), ["s", "u2", "a2"]);
        assert_eq!(history.take_last_turn(), Some(Message::new(USER, "u2")));
        assert_eq!(history.take_last_turn(), None);
        for forget in [History::rollback, History::drop_oldest] {
            let mut history = three_turns();
            forget(&mut history, usize::MAX);
            assert_eq!(contents(&history), ["s"]);
        }
    }

    #[test]
    fn every_call_gets_one_result() {
        let calls = ["f", "g"].map(|name| ToolCall::new(name, json!({})));
        let mut history = replied("", &calls);
        history.push_result(&calls[1].id, "done".into()).unwrap();
        let twice = history.push_result(&calls[1].id, "again".into());
        assert!(twice.unwrap_err().to_string().contains(&calls[0].id));
        assert_eq!(history.pending_calls(), [&calls[0]]);
        history.push_user(Message::new(USER, "next"));
        assert_eq!(contents(&history), ["u", "", "done", PENDING, "next"]);
        assert!(history.pending_calls().is_empty());
        history.push_result(&calls[0].id, "late".into()).unwrap();
        assert_eq!(contents(&history), ["u", "", "done", "late", "next"]);
        assert!(history.push_result(&calls[0].id, "again".into()).is_err());
    }

    #[test]
    fn heard_trims_say_calls_and_keeps_other_calls() {
        let say = |text| ToolCall::new("say", json!({"text": text}));
        let calls = [
            say("One two."),
            ToolCall::new("f", json!({})),
            say("Three."),
        ];
        let mut history = replied("Well. ", &calls);
        for call in &calls {
            history.push_result(&call.id, call.name.clone()).unwrap();
        }
        history.heard("Well. One");
        assert_eq!(contents(&history), ["u", "Well. ", "say", "f"]);
        let kept = &history.messages()[1].tool_calls;
        assert_eq!(kept[0].arguments, json!({"text": "One"}));
        assert_eq!(kept[1..], calls[1..2]);
    }

    #[test]
    fn heard_keeps_the_played_words() {
        for (played, kept) in [
            ("It is\n5 °C", " It is 5 °C"),
            ("It is five degrees", "It is five degrees"),
            ("It is 5 °C today.", " It is 5 °C today."),
        ] {
            let mut history = replied(" It is 5 °C today.", &[]);
            history.heard(played);
            assert_eq!(contents(&history), ["u", kept]);
        }
    }

    #[test]
    fn hearing_nothing_removes_only_this_turns_reply() {
        let mut history = three_turns();
        history.heard("");
        history.heard("");
        assert_eq!(contents(&history), ["s", "u1", "a1", "u2", "a2", "u3"]);
    }

    #[test]
    fn heard_may_start_with_the_turns_earlier_replies() {
        let call = ToolCall::new("f", json!({}));
        let mut history = replied("Let me see.", std::slice::from_ref(&call));
        history.push_result(&call.id, "r".into()).unwrap();
        history.push_reply(Message::new(ASSISTANT, "It rains a lot."));
        history.heard("Let me see. It rains");
        assert_eq!(contents(&history), ["u", "Let me see.", "r", "It rains"]);
    }

    #[test]
    fn heard_cuts_the_turn_in_whichever_reply_playback_ended() {
        for (played, kept) in [
            ("Let me check", &["Let me check", "r"][..]),
            ("let me check the", &["Let me check the", "r"]),
            (
                "Let me check the weather.",
                &["Let me check the weather.", "r"],
            ),
            (
                "Let me check the weather it",
                &["Let me check the weather.", "r", "It"],
            ),
            ("Let me cheque", &["Let me cheque", "r"]),
            ("It", &["Let me check the weather.", "r", "It"]),
        ] {
            let call = ToolCall::new("f", json!({}));
            let mut history = replied("Let me check the weather.", std::slice::from_ref(&call));
            history.push_result(&call.id, "r".into()).unwrap();
            history.push_reply(Message::new(ASSISTANT, "It rains."));
            history.heard(played);
            assert_eq!(contents(&history)[1..], *kept);
            assert_eq!(history.messages()[1].tool_calls, [call]);
        }
    }

    #[test]
    fn late_results_are_shown_last_with_their_calls() {
        let calls = ["light", "weather"].map(|name| ToolCall::new(name, json!({})));
        let mut history = replied("Wait.", &calls);
        history.mark_done(&calls[0].id);
        history.push_user(Message::new(USER, "Okay"));
        history.push_reply(Message::new(ASSISTANT, "Sure."));
        history.push_result(&calls[1].id, "rain".into()).unwrap();
        let shown = history.with_results_last(&calls[1].id);
        assert_eq!(
            contents(&shown),
            ["u", "Wait.", DONE, "Okay", "Sure.", "rain"]
        );
        assert_eq!(shown.messages()[1].tool_calls, calls[..1]);
        assert_eq!(shown.messages()[4].tool_calls, calls[1..]);
    }
}
