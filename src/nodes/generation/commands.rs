//! The generation node's commands.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::GenerationNode;
use super::ahead::Ahead;
use super::request::Request;
use super::rules::Rules;
use crate::chat::{ChatError, Toolbox};
use crate::nodes::frames::{Command, Output};
use crate::nodes::{NodeError, params};

const COMMANDS: [&str; 17] = [
    "system_prompt",
    "context",
    "reset",
    "rollback",
    "regenerate",
    "partial",
    "heard",
    "tool_result",
    "register_tool",
    "enable_tool",
    "disable_tool",
    "set_active_tools",
    "set_sampling",
    "save",
    "load",
    "history",
    "render",
];

impl GenerationNode {
    pub(super) fn obey(&mut self, command: Command, output: &mut Output) -> Result<(), NodeError> {
        let reply = match command.name.as_str() {
            "partial" => return self.guess(command.text("text")?),
            // The host has already dropped the call that it means.
            "barge_in" => return Ok(()),
            "history" => json!({"kind": "history", "messages": self.conversation.history}),
            "render" => self.render(command)?,
            "info" => self.info(),
            "tokenize" | "detokenize" => self.loaded.answer(&command, &COMMANDS)?,
            _ => return self.change(command, output),
        };
        output.json(reply);
        Ok(())
    }

    /// The commands after which work done ahead is no longer good.
    fn change(&mut self, command: Command, output: &mut Output) -> Result<(), NodeError> {
        self.ahead = Ahead::Due;
        let conversation = &mut self.conversation;
        match command.name.as_str() {
            "system_prompt" | "set_system_prompt" => {
                command
                    .text("text")?
                    .clone_into(&mut conversation.system_prompt);
                self.opening = None;
            }
            "context" | "set_context" => {
                command.text("text")?.clone_into(&mut conversation.context)
            }
            "reset" | "reset_history" => {
                conversation.history.clear();
                self.attachments.clear_pending();
            }
            "rollback" => {
                conversation.history.rollback(turn_count(&command)?);
                self.loop_overrides.clear();
            }
            "heard" => conversation.history.heard(command.text("text")?),
            "regenerate" => self.as_turn(output, |node, output| node.regenerate(command, output)),
            "tool_result" => self.take_result(command, output)?,
            "register_tool" | "enable_tool" | "disable_tool" | "set_active_tools" => {
                let mut toolbox = self.rules.toolbox.clone();
                change_tools(&mut toolbox, &command)?;
                let rules = Rules::new(
                    self.rules.params.clone(),
                    toolbox,
                    &self.prompter,
                    Some(&self.rules),
                )?;
                self.set_rules(Arc::new(rules))?;
            }
            "set_sampling" => {
                let nested = command
                    .argument("params")
                    .and_then(Value::as_object)
                    .cloned();
                self.set_rules(
                    self.rules
                        .overridden(nested.unwrap_or(command.payload), &self.prompter)?,
                )?;
            }
            "save" => self.save(command.text("name")?, output)?,
            "load" => self.load(command.text("name")?, output)?,
            _ => drop(self.loaded.answer(&command, &COMMANDS)?),
        }
        self.attachments.keep_only(&self.conversation.history);
        Ok(())
    }

    pub(super) fn set_rules(&mut self, rules: Arc<Rules>) -> Result<(), NodeError> {
        let grammar = rules.grammar(super::rules::Framing::Chat, "")?;
        self.generator
            .check_sampling(&rules.params.sampling, grammar.as_ref())?;
        self.rules = rules;
        self.opening = None;
        Ok(())
    }

    fn regenerate(&mut self, command: Command, output: &mut Output) -> Result<(), NodeError> {
        let mut history = self.conversation.history.clone();
        let message = (history.take_last_turn())
            .ok_or_else(|| NodeError::input("there is no turn to answer again"))?;
        history.push_user(message);
        self.answer_history(history, overrides(command, &[]), output)
    }

    fn take_result(&mut self, command: Command, output: &mut Output) -> Result<(), NodeError> {
        let id = command
            .payload
            .get("id")
            .or(command.payload.get("tool_call_id"));
        let id = id
            .and_then(Value::as_str)
            .ok_or_else(|| command.lacks("id", "a string"))?;
        let content = match command.payload.get("content") {
            Some(Value::String(text)) => text.clone(),
            Some(other) => other.to_string(),
            None => return Err(command.lacks("content", "a string or Json")),
        };
        let mut history = self.conversation.history.clone();
        history.push_result(id, content).map_err(NodeError::input)?;
        if history.pending_calls().is_empty() {
            // If this fails the call still waits, so that a shorter result can be sent.
            let overrides = overrides(command, &["id", "tool_call_id", "content", "tool", "name"]);
            self.as_turn(output, |node, output| {
                node.answer_history(history, overrides, output)
            });
        } else {
            self.conversation.history = history;
        }
        Ok(())
    }

    fn render(&mut self, command: Command) -> Result<Value, NodeError> {
        let nested = command
            .argument("input")
            .and_then(Value::as_object)
            .cloned();
        let plan = self.plan(Request::from_json(nested.unwrap_or(command.payload))?);
        // A guess may refer to media that is not in the history yet.
        if !matches!(self.ahead, Ahead::Guessing(_)) {
            self.attachments.keep_only(&self.conversation.history);
        }
        let plan = plan?;
        Ok(json!({"kind": "render", "prompt": plan.text, "tokens": plan.prompt.tokens}))
    }

    fn info(&self) -> Value {
        let mut info = self.loaded.info();
        info["chat_template"] = self.prompter.template.name().into();
        info["template_supports_tools"] = self.prompter.template.supports_tools().into();
        info["tool_format"] = self.rules.dialect.name().into();
        info["tool_grammar"] = self.rules.format.name().into();
        info["parallel"] = self.generator.slot_count.into();
        info
    }
}

fn overrides(command: Command, own_keys: &[&str]) -> Map<String, Value> {
    let mut payload = command.payload;
    payload.retain(|key, _| !own_keys.contains(&key.as_str()) && key != "text" && key != "args");
    payload
}

fn turn_count(command: &Command) -> Result<usize, NodeError> {
    let count = match command.argument("turns") {
        None | Some(Value::Null) => Some(1),
        Some(count) => count.as_u64(),
    };
    count
        .map(|count| count as usize)
        .ok_or_else(|| command.lacks("turns", "an integer of 0 or more"))
}

fn change_tools(toolbox: &mut Toolbox, command: &Command) -> Result<(), NodeError> {
    let changed: Result<(), ChatError> = match command.name.as_str() {
        "enable_tool" => toolbox.enable(command.text("name")?),
        "disable_tool" => toolbox.disable(command.text("name")?),
        "register_tool" => {
            let spec = command.argument("spec").cloned();
            let spec = params::parse(spec.unwrap_or_else(|| command.payload.clone().into()));
            toolbox.register(spec.map_err(|error| error.about("the tool's `spec`"))?)
        }
        _ => {
            let positional = || match command.payload.get("args")? {
                Value::Array(args) if args.first().is_some_and(|first| !first.is_string()) => {
                    args.first()
                }
                names => Some(names),
            };
            let names = command.payload.get("names").or_else(positional);
            let names = names.and_then(|names| serde_json::from_value(names.clone()).ok());
            toolbox.set_active(
                names
                    .ok_or_else(|| command.lacks("names", "a list of strings, or null for all"))?,
            )
        }
    };
    changed.map_err(NodeError::input)
}
