//! Works out the prompt of a turn. Nothing is remembered until the turn is committed.

use std::sync::Arc;

use chat::{ChatTemplate, Ending, History, Message, ToolChoice, Toolbox};
use engine::Prompt;
use llama::Model;
use serde_json::{Value, json};

use super::context::{Context, drop_oldest};
use super::rules::{Framing, Rules};
use super::turn_prompt::{TurnPrompt, has_speech};
use super::words_end::WordsEnd;
use crate::nodes::generation::history::{Attachments, Session};
use crate::nodes::generation::params::{Adapters, GenerationParams, Overrides};
use crate::nodes::generation::protocol::{Stateless, empty_input};
use crate::nodes::prompting::{Prompter, check_bytes, read_messages};
use crate::nodes::{ErrorCode, NodeError};

/// Stands for the words that the user has yet to say.
const PLACEHOLDER: &str = "Qz7xWords";
/// Many templates need a user's message before a reply.
const INVITATION: &str = "(The user is listening. It is your turn to speak.)";

pub struct PromptBuilder {
    prompter: Prompter,
    context: Context,
}

impl PromptBuilder {
    pub fn new(prompter: Prompter, context_size: usize) -> Self {
        Self {
            prompter,
            context: Context { size: context_size },
        }
    }

    pub fn template(&self) -> &ChatTemplate {
        &self.prompter.template
    }

    pub fn rules(&self, params: &GenerationParams) -> Result<Arc<Rules>, NodeError> {
        let (toolbox, adapters) = (params.tools.toolbox()?, Adapters::new(&params.common.lora));
        Rules::new(params.turn.clone(), toolbox, adapters, &self.prompter).map(Arc::new)
    }

    pub fn rules_with_toolbox(
        &self,
        rules: &Rules,
        toolbox: Toolbox,
    ) -> Result<Arc<Rules>, NodeError> {
        rules.with_toolbox(toolbox, &self.prompter)
    }

    pub fn rules_with(
        &self,
        session: &Session,
        overrides: Overrides,
    ) -> Result<Arc<Rules>, NodeError> {
        session.rules().overridden(overrides, &self.prompter)
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.prompter.model
    }

    /// `content` is a string or OpenAI's content parts. For `replaces`, see [`Session::history_with`].
    pub fn user_turn(
        &self,
        session: &mut Session,
        content: Value,
        replaces: Option<&str>,
        rules: Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let mut message = json!({"role": "user", "content": content});
        session.media.take_parts(&mut message)?;
        let mut message = read_messages(json!([message]))?.remove(0);
        session.media.add_pending(&mut message)?;
        if message.content.trim().is_empty() {
            return Err(empty_input());
        }
        let history = session.history_with(message, replaces);
        self.turn(session, history, None, rules)
    }

    /// The prompt for a reply to `history`, or to the result of `call_id` in it, without its oldest turns
    /// if the context is full.
    pub fn turn(
        &self,
        session: &Session,
        history: History,
        call_id: Option<&str>,
        rules: Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let shown = call_id.map_or_else(|| history.clone(), |id| history.with_results_last(id));
        self.turn_showing(session, history, &shown, Ending::GenerationPrompt, rules)
    }

    /// A turn of the agent's own. The model reads `instructions` as a user's message, which is not kept.
    pub fn instructed_turn(
        &self,
        session: &Session,
        instructions: Option<String>,
        rules: Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let history = session.whole_history();
        let awaits_reply =
            (history.messages().last()).is_some_and(|it| ["user", "tool"].contains(&&*it.role));
        let instructions = match instructions.filter(|text| !text.trim().is_empty()) {
            Some(text) => text,
            None if awaits_reply && history.pending_calls().is_empty() => {
                return self.turn(session, history.clone(), None, rules);
            }
            None => INVITATION.to_owned(),
        };
        let history = session.history_with(Message::new("user", instructions), None);
        let mut prompt = self.turn(session, history, None, rules)?;
        prompt
            .history
            .iter_mut()
            .for_each(|history| history.rollback(1));
        Ok(prompt)
    }

    /// Goes on with the reply that `history` ends in, or begins it.
    pub fn continued_turn(
        &self,
        session: &Session,
        mut history: History,
        rules: Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let shown = history.clone();
        if history.take_last_words().is_none() {
            return self.turn(session, history, None, rules);
        }
        self.turn_showing(session, history, &shown, Ending::ContinueLast, rules)
    }

    /// Refuses a history that no turn could follow with its last `kept` messages in view.
    pub fn check_history(
        &self,
        session: &Session,
        mut history: History,
        kept: usize,
    ) -> Result<(), NodeError> {
        history.push_user(Message::new("user", PLACEHOLDER));
        let prompt = self.turn(session, history, None, session.rules().clone())?;
        if prompt
            .history
            .is_some_and(|fits| fits.messages().len() <= kept)
        {
            let message = format!(
                "the messages do not fit a context_size of {}",
                self.context.size
            );
            return Err(ErrorCode::ContextOverflow.error(message));
        }
        Ok(())
    }

    pub fn warn_if_no_turn_fits(&self, session: &Session) {
        let history = session.history_with(Message::new("user", "Hi"), None);
        if let Err(error) = self.turn(session, history, None, session.rules().clone())
            && error.is(ErrorCode::ContextOverflow)
        {
            tracing::warn!("no turn will fit beside the system prompt and the tools: {error}");
        }
    }

    /// Where `words`, the last user message, end in a prompt.
    pub fn words_end(&self, prompt: &TurnPrompt, words: &str) -> Option<WordsEnd> {
        let messages = [Message::new("user", PLACEHOLDER)];
        let rendered = self
            .render(&messages, Ending::GenerationPrompt, &prompt.rules)
            .ok()?;
        let (_, tail) = rendered.text.rsplit_once(PLACEHOLDER)?;
        WordsEnd::find(&self.model().vocab, prompt, words, tail)
    }

    fn turn_showing(
        &self,
        session: &Session,
        mut history: History,
        shown: &History,
        ending: Ending,
        rules: Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let build_without = |dropped: usize| {
            let mut shown = shown.clone();
            drop_oldest(&mut shown, dropped);
            let messages = session.conversation().messages(&shown);
            self.chat(&session.media, &messages, ending, &rules)
        };
        let old_turns =
            (history.turn_count() + usize::from(history.has_greeting())).saturating_sub(1);
        let (built, dropped) = (self
            .context
            .drop_until_it_fits(&rules, old_turns, build_without))
        .map_err(|error| self.blame_tools(error, &rules))?;
        drop_oldest(&mut history, dropped);
        Ok(TurnPrompt {
            history: Some(history),
            ..built
        })
    }

    pub fn stateless(
        &self,
        session: &mut Session,
        ask: Stateless,
        rules: Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let (text, tokens) = match ask {
            Stateless::Messages(mut messages) => {
                for message in messages.as_array_mut().into_iter().flatten() {
                    session.media.take_parts(message)?;
                }
                let rules = self.as_other_servers_have_them(session, rules)?;
                return self.messages(session, read_messages(messages)?, &rules);
            }
            Stateless::Raw(text) if text.is_empty() => return Err(empty_input()),
            Stateless::Raw(text) => {
                check_bytes(text.len(), self.context.size)?;
                let tokens = self.prompter.raw(&text)?;
                (text, tokens)
            }
            Stateless::Infill { prefix, suffix } => {
                check_bytes(prefix.len() + suffix.len(), self.context.size)?;
                let tokens = self.prompter.infill(&prefix, &suffix)?;
                (self.model().vocab.detokenize(&tokens)?, tokens)
            }
        };
        self.context.check_fits(TurnPrompt {
            rules,
            framing: Framing::Bare,
            text,
            continued: String::new(),
            has_spoken: false,
            cells: tokens.into(),
            history: None,
        })
    }

    /// The start that the next prompt will have whatever the user says: without the context, and
    /// then with it if there is one.
    pub fn prompts_before_words(&self, session: &Session, replaces: Option<&str>) -> Vec<Prompt> {
        let conversation = session.conversation();
        let history = session.history_with(Message::new("user", PLACEHOLDER), replaces);
        let with_context =
            (!conversation.context.is_empty()).then(|| conversation.messages(&history));
        let system = conversation.system_message().into_iter();
        let plain: Vec<_> = system.chain(history.messages().iter().cloned()).collect();
        let prompt = |messages: Vec<_>| self.before_placeholder(session, &messages).ok();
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
        self.before_placeholder(session, &messages)
    }

    fn before_placeholder(
        &self,
        session: &Session,
        messages: &[Message],
    ) -> Result<Prompt, NodeError> {
        let rendered = self.render(messages, Ending::GenerationPrompt, session.rules())?;
        let end = rendered.text.rfind(PLACEHOLDER).unwrap_or(0);
        let mut prompt = self.tokenize(&session.media, &rendered, end)?;
        // The last token may merge with the first word.
        prompt.pop_token();
        Ok(prompt)
    }

    /// A client of OpenAI's knows nothing of `say` and `show`. They stay beside the node's own tools.
    fn as_other_servers_have_them(
        &self,
        session: &Session,
        rules: Arc<Rules>,
    ) -> Result<Arc<Rules>, NodeError> {
        let declared = rules.toolbox.declared();
        let has_nodes_tools =
            !declared.is_empty() && declared == session.rules().toolbox.declared();
        let is_chosen = |name| rules.params.tool_choice == ToolChoice::Named(String::from(name));
        if has_nodes_tools || is_chosen("say") || is_chosen("show") {
            return Ok(rules);
        }
        self.rules_with_toolbox(&rules, rules.toolbox.clone().without_unasked_built_ins())
    }

    fn messages(
        &self,
        session: &Session,
        mut messages: Vec<Message>,
        rules: &Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let instructs = |message: &Message| ["system", "developer"].contains(&&*message.role);
        if !messages.iter().any(instructs) {
            messages.splice(..0, session.conversation().system_message());
        }
        let ending = if messages.last().is_some_and(|last| last.role == "assistant") {
            Ending::ContinueLast
        } else {
            Ending::GenerationPrompt
        };
        (self.chat(&session.media, &messages, ending, rules))
            .and_then(|prompt| self.context.check_fits(prompt))
            .map_err(|error| self.blame_tools(error, rules))
    }

    /// Adds to an overflow what the tools take, if that is a good part of the context.
    fn blame_tools(&self, error: NodeError, rules: &Rules) -> NodeError {
        if !error.is(ErrorCode::ContextOverflow) {
            return error;
        }
        match self.context.tools_in_the_way(rules, &self.model().vocab) {
            Some(cause) => ErrorCode::ContextOverflow.error(format!("{error}; {cause}")),
            None => error,
        }
    }

    fn chat(
        &self,
        attachments: &Attachments,
        messages: &[Message],
        ending: Ending,
        rules: &Arc<Rules>,
    ) -> Result<TurnPrompt, NodeError> {
        let rendered = self.render(messages, ending, rules)?;
        Ok(TurnPrompt {
            rules: rules.clone(),
            framing: Framing::Chat,
            cells: self.tokenize(attachments, &rendered, rendered.text.len())?,
            text: rendered.text,
            continued: match (ending, messages.last()) {
                (Ending::ContinueLast, Some(last)) => last.content.clone(),
                _ => String::new(),
            },
            has_spoken: (messages.iter().rev().take_while(|it| it.role != "user")).any(has_speech),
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
        check_bytes(bytes, self.context.size)?;
        Ok((self.prompter.template).render(&rules.render_request(messages, ending))?)
    }

    fn tokenize(
        &self,
        attachments: &Attachments,
        rendered: &chat::Prompt,
        end: usize,
    ) -> Result<Prompt, NodeError> {
        check_bytes(end, self.context.size)?;
        (self.prompter).tokenize(rendered, end, &|id| attachments.parts(id))
    }
}
