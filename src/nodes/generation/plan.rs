//! Works out the prompt of a turn. Nothing is remembered until the plan is run.

use std::sync::Arc;

use super::GenerationNode;
use super::request::{Stateless, empty_input};
use super::rules::{Framing, Rules};
use crate::chat::{self, Ending, History, Message};
use crate::engine::EngineError;
use crate::engine::generator::Prompt;
use crate::engine::native::Token;
use crate::nodes::NodeError;
use crate::nodes::prompting::read_messages;

/// The share of the context that is kept free for a reply, at most.
const REPLY_SHARE: usize = 4;
/// Once the context is full, old turns go until this many eighths of it are in use.
const EIGHTHS_KEPT: usize = 5;
/// Enough of a prompt's end to see what it has opened.
const TAIL_BYTES: usize = 256;

pub struct Plan {
    pub rules: Arc<Rules>,
    pub framing: Framing,
    pub text: String,
    /// The start of the reply, if `text` ends with one.
    pub continued: String,
    pub prompt: Prompt,
    /// The conversation's history with this turn's start. `None` for a stateless request.
    pub history: Option<History>,
}

impl Plan {
    /// The end of the prompt before the reply's start.
    pub fn tail(&self) -> &str {
        let text = self
            .text
            .trim_end()
            .strip_suffix(self.continued.trim())
            .unwrap_or_default();
        &text[text.floor_char_boundary(text.len().saturating_sub(TAIL_BYTES))..]
    }
}

impl GenerationNode {
    /// The history with a new user turn, and as many earlier ones as `history_turns` allows.
    pub(super) fn history_with(&self, mut history: History, message: Message) -> History {
        self.forget_old_turns(&mut history);
        history.push_user(message);
        history
    }

    pub(super) fn forget_old_turns(&self, history: &mut History) {
        if let Some(kept) = self.params.history_turns {
            history.drop_oldest(history.turn_count().saturating_sub(kept as usize));
        }
    }

    /// Plans the reply to `history`, without its oldest turns if the context is full.
    pub(super) fn plan_turn(&self, history: History, rules: Arc<Rules>) -> Result<Plan, NodeError> {
        let plan_without = |dropped: usize| {
            let mut history = history.clone();
            history.drop_oldest(dropped);
            let mut plan = self.plan_chat(
                &self.conversation.messages(&history),
                Ending::GenerationPrompt,
                &rules,
            )?;
            plan.history = Some(history);
            Ok::<_, NodeError>(plan)
        };
        let context = self.generator.context_size;
        let room = context - (rules.params.max_tokens as usize).clamp(1, context / REPLY_SHARE);
        let old_turns = history.turn_count().saturating_sub(1);
        match plan_without(0) {
            Ok(plan) if plan.prompt.tokens.len() <= room || old_turns == 0 => {
                return self.fitting(plan);
            }
            Err(error) if error.code != "context_overflow" => return Err(error),
            _ => {}
        }

        // Several turns go at once, or every later turn would find the cache useless too.
        let target = room.min(context * EIGHTHS_KEPT / 8);
        let mut best = self.fitting(plan_without(old_turns)?)?;
        let (mut too_few, mut enough) = (0, old_turns);
        while too_few + 1 < enough {
            let dropped = too_few.midpoint(enough);
            match plan_without(dropped) {
                Ok(plan) if plan.prompt.tokens.len() <= target => (best, enough) = (plan, dropped),
                _ => too_few = dropped,
            }
        }
        Ok(best)
    }

    pub(super) fn plan_stateless(
        &mut self,
        ask: Stateless,
        rules: Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let (text, tokens) = match ask {
            Stateless::Messages(mut messages) => {
                for message in messages.as_array_mut().into_iter().flatten() {
                    self.attachments.take_parts(message)?;
                }
                return self.plan_messages(read_messages(messages)?, &rules);
            }
            Stateless::Raw(text) if text.is_empty() => return Err(empty_input()),
            Stateless::Raw(text) => {
                self.check_length(text.len())?;
                let tokens = self.prompter.raw(&text)?;
                (text, tokens)
            }
            Stateless::Infill { prefix, suffix } => {
                self.check_length(prefix.len() + suffix.len())?;
                let tokens = self.prompter.infill(&prefix, &suffix)?;
                (self.loaded.model.vocab.detokenize(&tokens)?, tokens)
            }
        };
        self.fitting(Plan {
            rules,
            framing: Framing::Bare,
            text,
            continued: String::new(),
            prompt: tokens.into(),
            history: None,
        })
    }

    fn plan_messages(
        &self,
        mut messages: Vec<Message>,
        rules: &Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        if !messages
            .iter()
            .any(|message| ["system", "developer"].contains(&message.role.as_str()))
        {
            messages.splice(..0, self.conversation.system_message());
        }
        let ending = match messages.last().is_some_and(|last| last.role == "assistant") {
            true => Ending::ContinueLast,
            false => Ending::GenerationPrompt,
        };
        self.fitting(self.plan_chat(&messages, ending, rules)?)
    }

    fn plan_chat(
        &self,
        messages: &[Message],
        ending: Ending,
        rules: &Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        self.check_length(messages.iter().map(|message| message.content.len()).sum())?;
        let rendered = self
            .prompter
            .template
            .render(&rules.render_request(messages, ending))?;
        Ok(Plan {
            rules: rules.clone(),
            framing: Framing::Chat,
            prompt: self.tokenize(&rendered, rendered.text.len())?,
            text: rendered.text,
            continued: match (ending, messages.last()) {
                (Ending::ContinueLast, Some(last)) => last.content.clone(),
                _ => String::new(),
            },
            history: None,
        })
    }

    /// The start that the prompt will have after `history`, whatever the user says next.
    pub(super) fn prompt_before_words(&self, history: History) -> Result<Prompt, NodeError> {
        const WORDS: &str = "Qz7xWords";
        let messages =
            (self.conversation).messages(&self.history_with(history, Message::new("user", WORDS)));
        self.check_length(messages.iter().map(|message| message.content.len()).sum())?;
        let rendered = self.prompter.template.render(
            &self
                .rules
                .render_request(&messages, Ending::GenerationPrompt),
        )?;
        let mut prompt = self.tokenize(&rendered, rendered.text.rfind(WORDS).unwrap_or(0))?;
        // The last token may merge with the first word.
        prompt.tokens.pop_if(|token| *token >= 0);
        Ok(prompt)
    }

    fn tokenize(&self, rendered: &chat::Prompt, end: usize) -> Result<Prompt, NodeError> {
        self.check_length(end)?;
        self.prompter
            .tokenize(rendered, end, &|id| self.attachments.parts(id))
    }

    fn check_length(&self, bytes: usize) -> Result<(), NodeError> {
        crate::nodes::prompting::check_bytes(bytes, self.generator.context_size)
    }

    fn fitting(&self, plan: Plan) -> Result<Plan, NodeError> {
        let (tokens, limit) = (plan.prompt.tokens.len(), self.generator.context_size - 1);
        match tokens <= limit {
            true => Ok(plan),
            false => Err(EngineError::TooLong { tokens, limit }.into()),
        }
    }
}

pub fn common_length(a: &[Token], b: &[Token]) -> usize {
    a.iter()
        .zip(b)
        .take_while(|(a, b)| a == b && **a >= 0)
        .count()
}
