//! Learns what a template can express by rendering small conversations with it.

use serde_json::{Map, Value, json};

use super::variables::{Shape, Variables};
use super::{ModelTemplates, RoleTemplate};
use crate::jinja::{Jinja, Workload};
use crate::message::{ASSISTANT, DEVELOPER, SYSTEM, TOOL, USER, call_id};
use crate::{ChatError, Message, ToolCall};

/// Each flag says that the template renders such a conversation and loses none of its text.
#[derive(Clone, Debug, Default)]
pub(super) struct Capabilities {
    pub shape: Shape,
    pub system: bool,
    /// A system message that is not the first message.
    pub late_system: bool,
    /// A system message and nothing else.
    pub lone_system: bool,
    pub developer: bool,
    pub any_role: bool,
    /// Two user or two assistant messages in a row.
    pub repeated_roles: bool,
    pub assistant_first: bool,
    pub blank_reply: bool,
    pub lists_tools: bool,
    /// The `tool` role is part of the format, and not just printed as any role would be.
    pub tool_role: bool,
    /// `None` when calls have to be written out as text.
    pub calls: Option<CallCapabilities>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct CallCapabilities {
    pub parallel: bool,
    pub with_text: bool,
    pub with_text_and_reasoning: bool,
    pub any_id: bool,
    pub user_after_result: bool,
}

impl Capabilities {
    pub fn of_roles(template: &RoleTemplate) -> Self {
        let system = template.roles.contains_key(SYSTEM);
        // A system prompt that reaches into the first user turn works nowhere else.
        let stands_alone = system && template.user_after_system.is_none();
        Self {
            system,
            late_system: stands_alone,
            lone_system: stands_alone,
            developer: true,
            repeated_roles: stands_alone,
            assistant_first: stands_alone,
            blank_reply: true,
            tool_role: template.roles.contains_key(TOOL),
            ..Self::default()
        }
    }

    /// Fails if the template cannot render even one user message.
    pub fn probe(
        jinja: &Jinja,
        model: &ModelTemplates,
        kwargs: &Map<String, Value>,
    ) -> Result<Self, ChatError> {
        let mut probe = Probe {
            jinja,
            variables: Variables {
                messages: &[],
                tools: &[],
                add_generation_prompt: true,
                enable_thinking: false,
                bos: &model.bos,
                eos: &model.eos,
                kwargs,
            },
            shape: Shape {
                functions_as_text: jinja.reads("functions") && !jinja.reads("tools"),
                ..Shape::default()
            },
        };
        probe.shape.typed_content = probe.wants_typed_content()?;
        let shows = |roles: &[&str]| probe.shows(&conversation(roles));
        let blank_reply = [said(USER, 0), Message::new(ASSISTANT, ""), said(USER, 1)];
        let mut found = Self {
            system: shows(&[SYSTEM, USER]),
            late_system: shows(&[SYSTEM, SYSTEM, USER, ASSISTANT, SYSTEM, USER])
                && shows(&[USER, SYSTEM, USER, SYSTEM, ASSISTANT, USER]),
            lone_system: shows(&[SYSTEM]),
            developer: shows(&[DEVELOPER, USER])
                && shows(&[SYSTEM, USER, ASSISTANT, DEVELOPER, USER]),
            any_role: shows(&[USER, "narrator", USER]),
            repeated_roles: shows(&[USER, USER, ASSISTANT, ASSISTANT, USER]),
            assistant_first: shows(&[ASSISTANT, USER]),
            blank_reply: probe.shows(&blank_reply),
            ..Self::default()
        };

        let tools = [probe_tool()];
        probe.variables.tools = &tools;
        let lists_tools = |role| {
            let text = probe.render(&conversation(&[role]));
            text.is_ok_and(|text| text.contains(TOOL_NAME))
        };
        found.lists_tools = lists_tools(USER);
        found.lone_system &= !found.lists_tools || lists_tools(SYSTEM);
        found.calls = probe.find_call_shape().then(|| probe.call_capabilities());
        found.tool_role = found.lists_tools && probe.shows(&conversation(&[USER, ASSISTANT, TOOL]));
        found.shape = probe.shape;
        Ok(found)
    }
}

const TOOL_NAME: &str = "probed_tool";
const ARGUMENT: &str = "probed_argument";

#[derive(Clone, Copy)]
struct Probe<'a> {
    jinja: &'a Jinja,
    variables: Variables<'a>,
    shape: Shape,
}

impl Probe<'_> {
    fn render(&self, messages: &[Message]) -> Result<String, ChatError> {
        let variables = Variables {
            messages,
            ..self.variables
        };
        (self.jinja).render(variables.to_value(self.shape), Workload::default())
    }

    fn shows(&self, messages: &[Message]) -> bool {
        let Ok(text) = self.render(messages) else {
            return false;
        };
        let text = text.to_lowercase();
        messages.iter().all(|message| {
            let calls = message.tool_calls.iter();
            let mut arguments = calls.filter_map(|call| call.arguments[ARGUMENT].as_str());
            text.contains(&message.content) && arguments.all(|argument| text.contains(argument))
        })
    }

    fn wants_typed_content(&self) -> Result<bool, ChatError> {
        let greetings = [conversation(&[USER]), conversation(&[SYSTEM, USER])];
        let plain = self.render(&greetings[0]);
        if let Err(error @ ChatError::Runaway(_)) = plain {
            return Err(error);
        }
        for typed_content in [false, true] {
            let mut probe = *self;
            probe.shape.typed_content = typed_content;
            if greetings.iter().any(|messages| probe.shows(messages)) {
                return Ok(typed_content);
            }
        }
        plain.map(|_| false)
    }

    /// Leaves `shape` at the first one in which a call and its result show.
    fn find_call_shape(&mut self) -> bool {
        let exchange = exchange("", 1);
        for (null_content, string_arguments) in
            [(false, false), (false, true), (true, false), (true, true)]
        {
            let mut probe = *self;
            probe.shape.null_content = null_content;
            probe.shape.string_arguments = string_arguments;
            // A template that expects JSON text may print an object in Python's notation.
            let is_repr = |text: String| text.contains(&format!("{{'{ARGUMENT}': 'probed"));
            if probe.shows(&exchange) && !probe.render(&exchange).is_ok_and(is_repr) {
                *self = probe;
                return true;
            }
        }
        false
    }

    fn call_capabilities(&self) -> CallCapabilities {
        let announced = exchange("probed preamble", 1);
        // Gemma 4 writes the text after the result, as an answer that ends the turn.
        let is_misplaced = |text: String| text.find("probed preamble") > text.find("probed result");
        let mut reasoned = announced.clone();
        reasoned[1].reasoning = Some("probed reasoning".into());
        let mut long_id = exchange("", 1);
        long_id[1].tool_calls[0].id = "call_with_a_long_id".into();
        long_id[2] = Message::tool_result(&long_id[1].tool_calls[0], "probed result".into());
        let interrupted = [exchange("", 1), vec![said(USER, 1)]].concat();
        CallCapabilities {
            parallel: self.shows(&exchange("", 2)),
            with_text: self.shows(&announced) && !self.render(&announced).is_ok_and(is_misplaced),
            with_text_and_reasoning: self.render(&reasoned).is_ok(),
            any_id: self.shows(&long_id),
            user_after_result: self.render(&interrupted).is_ok(),
        }
    }
}

fn said(role: &str, number: usize) -> Message {
    Message::new(role, format!("probed text {number}"))
}

fn conversation(roles: &[&str]) -> Vec<Message> {
    let numbered = roles.iter().enumerate();
    numbered.map(|(number, role)| said(role, number)).collect()
}

/// A question, a reply with calls, and their results.
fn exchange(text: &str, calls: u64) -> Vec<Message> {
    let call = |number| ToolCall {
        id: call_id(number),
        name: TOOL_NAME.into(),
        arguments: json!({ARGUMENT: format!("probed value {number}")}),
    };
    let reply = Message {
        tool_calls: (0..calls).map(call).collect(),
        ..Message::new(ASSISTANT, text)
    };
    let results = (0..calls).map(|n| Message::tool_result(&call(n), format!("probed result {n}")));
    [said(USER, 0), reply].into_iter().chain(results).collect()
}

fn probe_tool() -> Value {
    json!({"type": "function", "function": {
        "name": TOOL_NAME,
        "description": "A tool.",
        "parameters": {
            "type": "object",
            "properties": {ARGUMENT: {"type": "string", "description": "An argument."}},
            "required": [ARGUMENT],
        },
    }})
}
