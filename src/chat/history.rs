//! A conversation's memory, in whole turns: a user message and all that follows it.

use serde::{Deserialize, Serialize};

use super::message::{ASSISTANT, DEVELOPER, SYSTEM, USER};
use super::{ChatError, Message, ToolCall, heard};

/// The result of a call that the conversation moved on from.
const CANCELLED: &str = "cancelled";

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

    /// Starts a turn. Calls that still wait are answered as cancelled.
    pub fn push_user(&mut self, message: Message) {
        self.cancel_pending_calls();
        self.messages.push(message);
    }

    /// Adds an assistant message, unless it has neither text nor calls.
    pub fn push_reply(&mut self, message: Message) {
        if !message.is_blank() {
            self.cancel_pending_calls();
            self.messages.push(message);
        }
    }

    /// Answers a waiting call.
    pub fn push_result(&mut self, id: &str, content: String) -> Result<(), ChatError> {
        let pending = self.pending_calls();
        let Some(call) = pending.iter().find(|call| call.id == id) else {
            let ids: Vec<_> = pending.iter().map(|call| call.id.as_str()).collect();
            return Err(ChatError::UnknownCall {
                id: id.to_owned(),
                pending: ids.join(", "),
            });
        };
        self.messages.push(Message::tool_result(call, content));
        Ok(())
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
        let instructions = (self.messages.iter())
            .take_while(|message| message.is(SYSTEM) || message.is(DEVELOPER))
            .count();
        let end = self.turn_starts().nth(turns);
        let end = end.unwrap_or(self.messages.len());
        self.messages.drain(instructions..end);
    }

    /// Forgets the last turn and gives back its user message.
    pub fn take_last_turn(&mut self) -> Option<Message> {
        let start = self.turn_starts().next_back()?;
        self.messages.drain(start..).next()
    }

    /// Cuts the speech of the last reply down to what was played.
    pub fn heard(&mut self, played: &str) {
        let Some(index) = self.last_reply() else {
            return;
        };
        let turn = self.turn_starts().next_back().unwrap_or(0);
        let played = heard::without_earlier_replies(played, &self.messages[turn..index]);
        let mut results = self.messages.split_off(index + 1);
        let unplayed = heard::trim_reply(&mut self.messages[index], played);
        results.retain(|result| !unplayed.iter().any(|call| result.answers(call)));
        self.messages.pop_if(|reply| reply.is_blank());
        self.messages.append(&mut results);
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

    fn cancel_pending_calls(&mut self) {
        let results: Vec<_> = (self.pending_calls().into_iter())
            .map(|call| Message::tool_result(call, CANCELLED.to_owned()))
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
        assert_eq!(contents(&history), ["u", "", "done", "cancelled", "next"]);
        assert!(history.pending_calls().is_empty());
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
}
