//! All that a conversation's next prompt depends on. Nothing else changes the history.

use std::sync::Arc;

use chat::{History, Message, ToolCall};
use engine::Steering;
use serde_json::{Value, json};

use super::attachments::Attachments;
use super::content_parts;
use super::conversation::Conversation;
use crate::nodes::NodeError;
use crate::nodes::frames::MediaFrame;
use crate::nodes::generation::params::Overrides;
use crate::nodes::generation::prompt::Rules;
use crate::nodes::prompting::read_messages;

const MAX_DETACHED_CALLS: usize = 256;
/// These shape the prompt or the model, so a call's result must be read under the same ones.
const LOOP_KEYS: [&str; 9] = [
    "lora",
    "reasoning_budget",
    "thinking_budget_tokens",
    "tools",
    "active_tools",
    "parallel_tool_calls",
    "enable_thinking",
    "reasoning_effort",
    "template_kwargs",
];

/// A turn to add to the conversation.
pub struct Exchange {
    /// Up to and with what was answered.
    pub history: History,
    pub reply: Message,
    /// Emitted calls that a barge-in took out of `reply`.
    pub dropped_calls: Vec<ToolCall>,
    pub rules: Arc<Rules>,
    pub overrides: Overrides,
}

pub struct Session {
    /// Its history holds one turn more than `history_turns`, for `regenerate`.
    conversation: Conversation,
    pub media: Attachments,
    history_turns: Option<usize>,
    rules: Arc<Rules>,
    steering: Option<Arc<Steering>>,
    /// What the last user turn brought along that its tool loop needs too.
    loop_overrides: Overrides,
    /// Calls that have left the history, but whose results may still come.
    detached_calls: Vec<ToolCall>,
    /// The last reply that was played is not in the history, so `heard` is not about any that is.
    has_discarded_reply: bool,
    revision: u64,
}

impl Session {
    pub fn new(
        system_prompt: String,
        history_turns: Option<u32>,
        rules: Arc<Rules>,
        media: Attachments,
    ) -> Self {
        Self {
            conversation: Conversation {
                system_prompt,
                ..Conversation::default()
            },
            media,
            history_turns: history_turns.map(|turns| turns as usize),
            rules,
            steering: None,
            loop_overrides: Overrides::new(),
            detached_calls: Vec::new(),
            has_discarded_reply: false,
            revision: 0,
        }
    }

    /// Changes whenever the next prompt or its reply might.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn conversation(&self) -> &Conversation {
        &self.conversation
    }

    pub fn rules(&self) -> &Arc<Rules> {
        &self.rules
    }

    pub fn steering(&self) -> Option<Arc<Steering>> {
        self.steering.clone()
    }

    pub fn loop_overrides(&self) -> &Overrides {
        &self.loop_overrides
    }

    /// With the turn that only `regenerate` may still see.
    pub fn whole_history(&self) -> &History {
        &self.conversation.history
    }

    /// The history as users see it: the turns that the model will be shown.
    pub fn history(&self) -> History {
        let history = &self.conversation.history;
        if history.pending_calls().is_empty() {
            return self.recent_turns(history.clone());
        }
        history.clone()
    }

    /// Whether [`Self::history`] has no messages.
    pub fn is_empty(&self) -> bool {
        let history = &self.conversation.history;
        history.messages().is_empty()
            || (self.history_turns == Some(0) && self.history().messages().is_empty())
    }

    /// The history with a new user turn, in place of the last one if it `replaces` that one's text.
    pub fn history_with(&self, mut message: Message, replaces: Option<&str>) -> History {
        let mut history = self.conversation.history.clone();
        if let Some(text) = replaces
            && let Some(first_part) = history.take_last_turn()
        {
            let markers = first_part.content.strip_suffix(text);
            message.content.insert_str(0, markers.unwrap_or_default());
            message.media.splice(..0, first_part.media);
        }
        let mut history = self.recent_turns(history);
        history.push_user(message);
        history
    }

    /// The history up to the last user message.
    pub fn history_to_regenerate(&self) -> Result<History, NodeError> {
        let mut history = self.conversation.history.clone();
        let message = (history.take_last_turn())
            .ok_or_else(|| NodeError::input("there is no turn to answer again"))?;
        history.push_user(message);
        Ok(history)
    }

    /// Keeps a result, unless it is the last that the model waits for. Then it gives the history to
    /// answer, and if that fails the call still waits, so that a shorter result can be sent.
    pub fn take_result(&mut self, id: &str, content: Value) -> Result<Option<History>, NodeError> {
        let result = self.result_of(id, content)?;
        let mut history = self.conversation.history.clone();
        if let Some(call) = self.detached_calls.iter().find(|call| call.id == id) {
            history.push_calls(vec![call.clone()]);
        }
        history.push(result).map_err(NodeError::input)?;
        if history.has_results_around(id) {
            return Ok(Some(history));
        }
        self.keep(history);
        Ok(None)
    }

    /// Json is shown as its text, unless it is a list of parts with an image or a clip.
    fn result_of(&mut self, id: &str, content: Value) -> Result<Message, NodeError> {
        let content = match content {
            Value::String(_) => content,
            _ => content_parts::of_result(&content).unwrap_or_else(|| content.to_string().into()),
        };
        let mut message = json!({"role": "tool", "tool_call_id": id, "content": content});
        self.media.take_parts(&mut message)?;
        Ok(read_messages(json!([message]))?.remove(0))
    }

    /// Makes this the history, with no turn.
    pub fn keep(&mut self, history: History) {
        self.replace_history(history, Vec::new());
    }

    /// Adds words of the agent that the model did not write.
    pub fn add_speech(&mut self, text: String) {
        let mut history = self.conversation.history.clone();
        history.push_reply(Message::new("assistant", text));
        self.keep(history);
        self.has_discarded_reply = false;
    }

    /// The history with OpenAI's `messages` after it.
    pub fn history_and(&mut self, mut messages: Vec<Value>) -> Result<History, NodeError> {
        messages
            .iter_mut()
            .try_for_each(|message| self.media.take_parts(message))?;
        let mut history = self.conversation.history.clone();
        for message in read_messages(messages.into())? {
            history.push(message).map_err(NodeError::input)?;
        }
        Ok(history)
    }

    pub fn commit(&mut self, exchange: Exchange) {
        let Exchange {
            mut history,
            reply,
            mut dropped_calls,
            rules,
            mut overrides,
        } = exchange;
        let side_effects =
            (reply.tool_calls.iter()).filter(|call| !rules.returns_value(&call.name));
        let side_effects: Vec<_> = side_effects.map(|call| call.id.clone()).collect();
        history.push_reply(reply);
        side_effects.iter().for_each(|id| history.mark_done(id));
        dropped_calls.retain(|call| rules.returns_value(&call.name));
        self.replace_history(history, dropped_calls);

        overrides.retain(|key, _| LOOP_KEYS.contains(&key.as_str()));
        self.loop_overrides = overrides;
        self.has_discarded_reply = false;
    }

    pub fn discard_reply(&mut self) {
        self.has_discarded_reply = true;
    }

    /// Cuts the last reply down to what was played. False if that changes nothing.
    pub fn heard(&mut self, played: &str, voice: chat::Voice) -> bool {
        if self.has_discarded_reply {
            return false;
        }
        let before = self.conversation.history.clone();
        self.conversation.history.heard_in_voice(played, voice);
        let is_cut = before != self.conversation.history;
        self.revision += u64::from(is_cut);
        is_cut
    }

    pub fn rollback(&mut self, turns: usize) {
        if turns > 0 {
            let mut history = self.history();
            history.rollback(turns);
            self.restart_from(history);
        }
    }

    pub fn reset(&mut self) {
        self.restart_from(History::default());
        self.media.clear_pending();
    }

    pub fn restore(&mut self, conversation: Conversation) {
        self.conversation = conversation;
        self.restart_from(self.conversation.history.clone());
    }

    pub fn set_system_prompt(&mut self, text: String) {
        self.revision += u64::from(text != self.conversation.system_prompt);
        self.conversation.system_prompt = text;
    }

    pub fn set_context(&mut self, text: String) {
        self.revision += u64::from(text != self.conversation.context);
        self.conversation.context = text;
    }

    pub fn set_rules(&mut self, rules: Arc<Rules>) {
        self.revision += u64::from(!rules.is_same_as(&self.rules));
        self.rules = rules;
    }

    pub fn set_steering(&mut self, steering: Option<Arc<Steering>>) {
        let id = |steering: &Option<Arc<Steering>>| {
            steering.as_ref().map(|it| (it.key(), it.whole_prompt))
        };
        self.revision += u64::from(id(&steering) != id(&self.steering));
        self.steering = steering;
    }

    /// The item waits, and joins the next turn.
    pub fn attach(&mut self, frame: MediaFrame) -> Result<(), NodeError> {
        self.media.receive(frame)
    }

    /// Frees the media that neither the history nor `ahead` refers to.
    pub fn release_media(&mut self, ahead: Option<&History>) {
        let histories = [&self.conversation.history].into_iter().chain(ahead);
        let messages: Vec<_> = histories.flat_map(History::messages).collect();
        self.media.keep_only(&messages);
    }

    fn recent_turns(&self, mut history: History) -> History {
        if let Some(kept) = self.history_turns {
            history.drop_oldest(history.turn_count().saturating_sub(kept));
        }
        history
    }

    fn replace_history(&mut self, history: History, dropped_calls: Vec<ToolCall>) {
        let waiting = self.conversation.history.waiting_calls();
        self.detached_calls.extend(waiting.into_iter().cloned());
        self.detached_calls.extend(dropped_calls);
        let kept = || history.messages().iter().flat_map(|it| &it.tool_calls);
        (self.detached_calls).retain(|call| !kept().any(|kept| kept.id == call.id));
        let excess = self.detached_calls.len().saturating_sub(MAX_DETACHED_CALLS);
        self.detached_calls.drain(..excess);
        self.conversation.history = history;
        self.revision += 1;
    }

    fn restart_from(&mut self, history: History) {
        self.conversation.history = history;
        self.loop_overrides.clear();
        self.detached_calls.clear();
        self.has_discarded_reply = false;
        self.revision += 1;
    }
}
