//! A turn's params and tools, compiled: the grammar to follow and the syntax to read.

use std::sync::Arc;

use chat::{
    DeclaredTool, Dialect, Ending, Message, RenderRequest, ReplyConfig, ToolChoice, ToolKind,
    ToolSpec, Toolbox, open_reasoning,
};
use grammar::Grammar;
use llama::{ToolFormat, ToolFormatRequest};
use serde_json::{Map, Value, json};

use super::turn_params::{ToolParams, TurnParams};
use crate::nodes::NodeError;
use crate::nodes::prompting::Prompter;

/// Whether a prompt went through the template, and so told the model of its tools.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Framing {
    Chat,
    Bare,
}

pub struct Rules {
    pub params: TurnParams,
    pub toolbox: Toolbox,
    /// The tools in the prompt.
    offered: Vec<ToolSpec>,
    /// Also `say` and `show` where the template does not offer them.
    callable: Vec<ToolSpec>,
    reply_grammar: Option<Grammar>,
    pub format: Arc<ToolFormat>,
    /// All that `format` depends on, since llama.cpp is slow to analyse a template.
    format_key: Value,
    pub dialect: Dialect,
    template_stops: Vec<String>,
}

impl Rules {
    pub fn new(
        params: TurnParams,
        toolbox: Toolbox,
        prompter: &Prompter,
        previous: Option<&Self>,
    ) -> Result<Self, NodeError> {
        let template = &prompter.template;
        let (offered, callable) = match params.tool_choice {
            ToolChoice::None => Default::default(),
            _ => (
                toolbox.offered(template.supports_tools()),
                toolbox.offered(true),
            ),
        };
        let tools = chosen_tools(&params.tool_choice, &offered)?;
        let source = template.jinja_source(!offered.is_empty());
        let dialect = Dialect::detect(source);
        let request = ToolFormatRequest {
            syntax: dialect.call_syntax(),
            template: source.filter(|_| template.supports_tools()),
            bos: &prompter.bos,
            eos: &prompter.eos,
            tools: &tools,
            required: is_forced(&params.tool_choice),
            parallel: params.parallel_tool_calls,
            enable_thinking: params.enable_thinking,
            kwargs: &params.template_kwargs,
        };
        let format_key = json!([
            tools,
            request.required,
            request.parallel,
            request.enable_thinking,
            request.kwargs
        ]);
        let format = match previous.filter(|rules| rules.format_key == format_key) {
            Some(rules) => rules.format.clone(),
            None => Arc::new(ToolFormat::new(&request)?),
        };
        let dialect = dialect.with_markers(
            format.calls.call_openers(),
            format.calls.reasoning_tags(),
            format.calls.markup(),
        );
        Ok(Self {
            reply_grammar: params.reply_grammar()?,
            template_stops: template.stops().to_vec(),
            params,
            toolbox,
            offered,
            callable,
            format,
            format_key,
            dialect,
        })
    }

    pub fn overridden(
        self: &Arc<Self>,
        mut overrides: Map<String, Value>,
        prompter: &Prompter,
    ) -> Result<Arc<Self>, NodeError> {
        if overrides.is_empty() {
            return Ok(self.clone());
        }
        let toolbox = ToolParams::apply(&mut overrides, &self.toolbox)?;
        Self::new(
            self.params.overridden(overrides)?,
            toolbox,
            prompter,
            Some(self),
        )
        .map(Arc::new)
    }

    pub fn render_request<'a>(
        &'a self,
        messages: &'a [Message],
        ending: Ending,
    ) -> RenderRequest<'a> {
        RenderRequest {
            messages,
            tools: &self.offered,
            ending,
            enable_thinking: self.params.enable_thinking,
            kwargs: &self.params.template_kwargs,
        }
    }

    pub fn tool(&self, name: &str) -> Option<&ToolSpec> {
        self.callable.iter().find(|tool| tool.name == name)
    }

    pub fn returns_value(&self, name: &str) -> bool {
        (self.tool(name)).is_some_and(|tool| tool.kind == ToolKind::ReturnValue)
    }

    pub fn forces_call(&self) -> bool {
        is_forced(&self.params.tool_choice)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        // As text, because the order of keys reaches the prompt.
        let params = |rules: &Self| json!(rules.params).to_string();
        (&self.offered, &self.callable) == (&other.offered, &other.callable)
            && params(self) == params(other)
    }

    pub fn grammar(
        &self,
        framing: Framing,
        prompt_tail: &str,
    ) -> Result<Option<Grammar>, NodeError> {
        Ok(
            match (&self.reply_grammar, framing, open_reasoning(prompt_tail)) {
                (Some(grammar), Framing::Chat, Some(closing)) => {
                    Some(grammar.after_reasoning(closing)?)
                }
                (Some(grammar), ..) => Some(grammar.clone()),
                (None, Framing::Chat, _) => self.format.calls.grammar().cloned(),
                (None, Framing::Bare, _) => None,
            },
        )
    }

    pub fn reply_config(
        &self,
        framing: Framing,
        prompt_tail: &str,
        continued: &str,
    ) -> ReplyConfig {
        let template_stops = self
            .template_stops
            .iter()
            .filter(|_| framing == Framing::Chat);
        let declared = |tool: &ToolSpec| DeclaredTool {
            name: tool.name.clone(),
            parameters: tool.parameters.clone(),
        };
        let format = self.format.clone();
        ReplyConfig {
            stops: self
                .params
                .stop
                .texts()
                .chain(template_stops)
                .cloned()
                .collect(),
            tools: self.callable.iter().map(declared).collect(),
            prompt_tail: prompt_tail.to_owned(),
            continued: continued.to_owned(),
            dialect: self.dialect.clone(),
            reader: Some(Box::new(move |reply: &str| format.read_calls(reply))),
        }
    }
}

fn is_forced(choice: &ToolChoice) -> bool {
    matches!(choice, ToolChoice::Required | ToolChoice::Named(_))
}

/// The tools that the grammar allows, in OpenAI's form.
fn chosen_tools(choice: &ToolChoice, offered: &[ToolSpec]) -> Result<Vec<Value>, NodeError> {
    let is_chosen =
        |tool: &&ToolSpec| !matches!(choice, ToolChoice::Named(name) if *name != tool.name);
    let chosen: Vec<_> = offered
        .iter()
        .filter(is_chosen)
        .map(ToolSpec::to_openai)
        .collect();
    if chosen.is_empty() && is_forced(choice) {
        let names: Vec<_> = offered.iter().map(|tool| &tool.name).collect();
        let choice = crate::nodes::params::abridged(&json!(choice));
        return Err(NodeError::params(format!(
            "`tool_choice` is {choice}, but the active tools are {names:?}"
        )));
    }
    Ok(chosen)
}
