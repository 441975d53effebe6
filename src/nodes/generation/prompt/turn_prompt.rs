//! A turn's prompt, and what goes with it until the turn is committed.

use std::sync::Arc;

use chat::{History, Message, ReplyParser};
use engine::Prompt;

use super::rules::{Framing, Rules};

/// Enough of a prompt's end to see what it has opened.
const TAIL_BYTES: usize = 256;

pub struct TurnPrompt {
    pub rules: Arc<Rules>,
    pub framing: Framing,
    pub text: String,
    /// The start of the reply, if `text` ends with one.
    pub continued: String,
    /// Whether the agent has said anything since the user's last message.
    pub has_spoken: bool,
    pub cells: Prompt,
    /// The conversation's history with this turn's start. `None` for a stateless request.
    pub history: Option<History>,
}

impl TurnPrompt {
    /// The end of the prompt before the reply's start.
    pub fn tail(&self) -> &str {
        let text = self
            .text
            .trim_end()
            .strip_suffix(self.continued.trim())
            .unwrap_or_default();
        &text[text.floor_char_boundary(text.len().saturating_sub(TAIL_BYTES))..]
    }

    pub fn parser(&self) -> ReplyParser {
        (self.rules).parser(self.framing, self.tail(), &self.continued)
    }

    /// Makes the history hold the user's final text in place of the one that was guessed.
    pub fn reword(&mut self, guessed: &str, text: &str) {
        if let Some(history) = &mut self.history
            && let Some(mut message) = history.take_last_turn()
        {
            if let Some(media_markers) = message.content.strip_suffix(guessed) {
                message.content = format!("{media_markers}{text}");
            }
            history.push_user(message);
        }
    }
}

pub fn has_speech(message: &Message) -> bool {
    let says = message.tool_calls.iter().any(|call| call.name == "say");
    message.role == "assistant" && (says || !message.content.trim().is_empty())
}
