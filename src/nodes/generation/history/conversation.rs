//! What a conversation remembers.

use chat::{History, MEDIA_MARKER, Message};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Deserialize, Serialize)]
pub struct Conversation {
    pub system_prompt: String,
    /// Background text for the next turns.
    pub context: String,
    #[serde(rename = "messages")]
    pub history: History,
}

impl Conversation {
    pub fn system_message(&self) -> Option<Message> {
        (!self.system_prompt.is_empty()).then(|| Message::new("system", &self.system_prompt))
    }

    /// What the model is shown of `history`. The context goes with the latest user message, so
    /// that changing it leaves the cache of earlier turns good.
    pub fn messages(&self, history: &History) -> Vec<Message> {
        let mut messages: Vec<_> = self.system_message().into_iter().collect();
        messages.extend_from_slice(history.messages());
        if !self.context.is_empty()
            && let Some(latest) = messages.iter_mut().rfind(|message| message.role == "user")
        {
            let context = if latest.media.is_empty() {
                self.context.clone()
            } else {
                self.context.replace(MEDIA_MARKER, " ")
            };
            latest.content = format!("{context}\n\n{}", latest.content);
        }
        messages
    }
}
