//! Works out the prompt of a turn. Nothing is remembered until the plan is run.

use std::sync::Arc;

use chat::{Ending, History, Message};
use engine::{EngineError, Prompt};
use llama::Model;
use serde_json::{Value, json};

use super::attachments::Attachments;
use super::command::Overrides;
use super::plan::Plan;
use super::request::{Stateless, empty_input};
use super::rules::{Framing, Rules};
use super::session::Session;
use crate::nodes::prompting::{Prompter, check_bytes, read_messages};
use crate::nodes::{ErrorCode, NodeError};

/// The share of the context that is kept free for a reply, at most.
const REPLY_SHARE: usize = 4;
/// Once the context is full, old turns go until this many eighths of it are in use.
const EIGHTHS_KEPT: usize = 5;
/// Stands for the words that the user has yet to say.
const PLACEHOLDER: &str = "Qz7xWords";

pub struct Planner {
    pub prompter: Prompter,
    pub context_size: usize,
}

impl Planner {
    pub fn model(&self) -> &Arc<Model> {
        &self.prompter.model
    }

    pub fn rules_with(
        &self,
        session: &Session,
        overrides: Overrides,
    ) -> Result<Arc<Rules>, NodeError> {
        session.rules().overridden(overrides, &self.prompter)
    }

    /// `content` is a string or OpenAI's content parts. For `continues`, see [`Session::words_of`].
    pub fn user_turn(
        &self,
        session: &Session,
        attachments: &mut Attachments,
        content: Value,
        continues: bool,
        rules: Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let mut message = json!({"role": "user", "content": content});
        attachments.take_parts(&mut message)?;
        let mut message = read_messages(json!([message]))?.remove(0);
        attachments.add_pending(&mut message)?;
        if message.content.trim().is_empty() {
            return Err(empty_input());
        }
        let history = session.history_with(message, continues);
        self.turn(session, attachments, history, None, rules)
    }

    /// Plans the reply to `history`, or to the result of `call_id` in it, without its oldest turns
    /// if the context is full.
    pub fn turn(
        &self,
        session: &Session,
        attachments: &Attachments,
        mut history: History,
        call_id: Option<&str>,
        rules: Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let shown = call_id.map_or_else(|| history.clone(), |id| history.with_results_last(id));
        let plan_without = |dropped: usize| {
            let mut shown = shown.clone();
            shown.drop_oldest(dropped);
            let messages = session.conversation().messages(&shown);
            self.chat(attachments, &messages, Ending::GenerationPrompt, &rules)
        };
        let old_turns = history.turn_count().saturating_sub(1);
        let (plan, dropped) = self.drop_until_it_fits(&rules, old_turns, plan_without)?;
        history.drop_oldest(dropped);
        Ok(Plan {
            history: Some(history),
            ..plan
        })
    }

    /// Also gives the number of turns that had to go.
    fn drop_until_it_fits(
        &self,
        rules: &Rules,
        old_turns: usize,
        plan_without: impl Fn(usize) -> Result<Plan, NodeError>,
    ) -> Result<(Plan, usize), NodeError> {
        let context = self.context_size;
        let room = context - (rules.params.max_tokens as usize).clamp(1, context / REPLY_SHARE);
        match plan_without(0) {
            Ok(plan) if plan.prompt.len() <= room || old_turns == 0 => {
                return Ok((self.check_fits(plan)?, 0));
            }
            Err(error) if !error.is(ErrorCode::ContextOverflow) => return Err(error),
            _ => {}
        }

        // Several turns go at once, or every later turn would find the cache useless too.
        let target = room.min(context * EIGHTHS_KEPT / 8);
        let mut best = self.check_fits(plan_without(old_turns)?)?;
        let (mut too_few, mut enough) = (0, old_turns);
        while too_few + 1 < enough {
            let dropped = too_few.midpoint(enough);
            match plan_without(dropped) {
                Ok(plan) if plan.prompt.len() <= target => (best, enough) = (plan, dropped),
                _ => too_few = dropped,
            }
        }
        Ok((best, enough))
    }

    pub fn stateless(
        &self,
        session: &Session,
        attachments: &mut Attachments,
        ask: Stateless,
        rules: Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let (text, tokens) = match ask {
            Stateless::Messages(mut messages) => {
                for message in messages.as_array_mut().into_iter().flatten() {
                    attachments.take_parts(message)?;
                }
                return self.messages(session, attachments, read_messages(messages)?, &rules);
            }
            Stateless::Raw(text) if text.is_empty() => return Err(empty_input()),
            Stateless::Raw(text) => {
                check_bytes(text.len(), self.context_size)?;
                let tokens = self.prompter.raw(&text)?;
                (text, tokens)
            }
            Stateless::Infill { prefix, suffix } => {
                check_bytes(prefix.len() + suffix.len(), self.context_size)?;
                let tokens = self.prompter.infill(&prefix, &suffix)?;
                (self.model().vocab.detokenize(&tokens)?, tokens)
            }
        };
        self.check_fits(Plan {
            rules,
            framing: Framing::Bare,
            text,
            continued: String::new(),
            prompt: tokens.into(),
            history: None,
        })
    }

    /// The start that the next prompt will have whatever the user says: without the context, and
    /// then with it if there is one.
    pub fn prompts_before_words(
        &self,
        session: &Session,
        attachments: &Attachments,
        continues: bool,
    ) -> Vec<Prompt> {
        let conversation = session.conversation();
        let history = session.history_with(Message::new("user", PLACEHOLDER), continues);
        let with_context =
            (!conversation.context.is_empty()).then(|| conversation.messages(&history));
        let system = conversation.system_message().into_iter();
        let plain: Vec<_> = system.chain(history.messages().iter().cloned()).collect();
        let prompt = |messages: Vec<_>| {
            self.before_placeholder(session, attachments, &messages)
                .ok()
        };
        [plain]
            .into_iter()
            .chain(with_context)
            .filter_map(prompt)
            .collect()
    }

    /// The tokens before the first user turn.
    pub fn opening(&self, session: &Session) -> Result<Prompt, NodeError> {
        let system = session.conversation().system_message().into_iter();
        let messages: Vec<_> = system.chain([Message::new("user", PLACEHOLDER)]).collect();
        self.before_placeholder(session, &Attachments::new(None), &messages)
    }

    fn before_placeholder(
        &self,
        session: &Session,
        attachments: &Attachments,
        messages: &[Message],
    ) -> Result<Prompt, NodeError> {
        let rendered = self.render(messages, Ending::GenerationPrompt, session.rules())?;
        let end = rendered.text.rfind(PLACEHOLDER).unwrap_or(0);
        let mut prompt = self.tokenize(attachments, &rendered, end)?;
        // The last token may merge with the first word.
        prompt.pop_token();
        Ok(prompt)
    }

    fn messages(
        &self,
        session: &Session,
        attachments: &Attachments,
        mut messages: Vec<Message>,
        rules: &Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let instructs = |message: &Message| ["system", "developer"].contains(&&*message.role);
        if !messages.iter().any(instructs) {
            messages.splice(..0, session.conversation().system_message());
        }
        let ending = if messages.last().is_some_and(|last| last.role == "assistant") {
            Ending::ContinueLast
        } else {
            Ending::GenerationPrompt
        };
        self.check_fits(self.chat(attachments, &messages, ending, rules)?)
    }

    fn chat(
        &self,
        attachments: &Attachments,
        messages: &[Message],
        ending: Ending,
        rules: &Arc<Rules>,
    ) -> Result<Plan, NodeError> {
        let rendered = self.render(messages, ending, rules)?;
        Ok(Plan {
            rules: rules.clone(),
            framing: Framing::Chat,
            prompt: self.tokenize(attachments, &rendered, rendered.text.len())?,
            text: rendered.text,
            continued: match (ending, messages.last()) {
                (Ending::ContinueLast, Some(last)) => last.content.clone(),
                _ => String::new(),
            },
            history: None,
        })
    }

    fn render(
        &self,
        messages: &[Message],
        ending: Ending,
        rules: &Rules,
    ) -> Result<chat::Prompt, NodeError> {
        let bytes = messages.iter().map(|message| message.content.len()).sum();
        check_bytes(bytes, self.context_size)?;
        Ok((self.prompter.template).render(&rules.render_request(messages, ending))?)
    }

    fn tokenize(
        &self,
        attachments: &Attachments,
        rendered: &chat::Prompt,
        end: usize,
    ) -> Result<Prompt, NodeError> {
        check_bytes(end, self.context_size)?;
        (self.prompter).tokenize(rendered, end, &|id| attachments.parts(id))
    }

    fn check_fits(&self, plan: Plan) -> Result<Plan, NodeError> {
        let (tokens, limit) = (plan.prompt.len(), self.context_size - 1);
        if tokens > limit {
            return Err(EngineError::TooLong { tokens, limit }.into());
        }
        Ok(plan)
    }
}
