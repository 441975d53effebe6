//! A turn's params and tools, compiled: the grammar to follow and the syntax to read.

use std::sync::Arc;

use chat::{
    ActiveTools, Dialect, Ending, Message, RenderRequest, ReplyConfig, ReplyParser, ToolChoice,
    ToolKind, ToolSpec, Toolbox,
};
use grammar::{CallRules, Grammar};
use llama::ReasoningBudget;
use serde_json::{Map, Value, json};

use crate::nodes::NodeError;
use crate::nodes::generation::params::{Adapters, ToolParams, TurnParams, take_unsupported};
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
    pub adapters: Adapters,
    /// The tools in the prompt.
    offered: Vec<ToolSpec>,
    /// Also `say` and `show` where the template does not offer them.
    pub tools: Arc<ActiveTools>,
    kwargs: Map<String, Value>,
    reply_grammar: Option<Grammar>,
    /// For a prompt that has told the model of its tools.
    chat_grammar: Option<Grammar>,
    follows_template: bool,
    pub dialect: Dialect,
    template_stops: Vec<String>,
}

impl Rules {
    pub fn new(
        params: TurnParams,
        toolbox: Toolbox,
        adapters: Adapters,
        prompter: &Prompter,
    ) -> Result<Self, NodeError> {
        let (template, kwargs) = (&prompter.template, params.kwargs(&prompter.template));
        let (mut offered, callable) = match params.tool_choice {
            ToolChoice::None => Default::default(),
            _ => (
                toolbox.offered(template.supports_tools()),
                toolbox.offered(true),
            ),
        };
        let tools = ActiveTools::new(&callable, template, &kwargs);
        let is_offered = |tool: &&ToolSpec| offered.iter().any(|it| it.name == tool.name);
        offered = tools.shown().filter(is_offered).cloned().collect();

        let dialect = template.dialect(!offered.is_empty()).clone();
        let reply_grammar = params.reply_grammar()?;
        // As with OpenAI, a format binds the answer, and leaves the model its tools.
        let is_declared =
            |tool: &ToolSpec| toolbox.declared().iter().any(|it| it.name == tool.name);
        let has_format =
            reply_grammar.is_some() && params.grammar.is_none() && params.json_schema.is_none();
        let may_call_instead = has_format && offered.iter().any(is_declared);
        let is_forced = is_forced(&params.tool_choice);
        let call_rules = CallRules {
            required: is_forced || may_call_instead,
            parallel: params.parallel_tool_calls,
            may_reason: params.thinks() && (is_forced || !may_call_instead),
        };
        let chosen = chosen_tools(&params.tool_choice, &offered)?;
        let calls = tools.grammar(chosen, dialect.call_syntax(), call_rules)?;
        Ok(Self {
            chat_grammar: match (reply_grammar.clone(), calls) {
                (Some(_), calls @ Some(_)) if may_call_instead && is_forced => calls,
                (Some(answer), Some(calls)) if may_call_instead => Some(answer.or(calls)),
                (answer, calls) => answer.or(calls),
            },
            reply_grammar,
            follows_template: template.supports_tools() && !offered.is_empty(),
            template_stops: template.stops().to_vec(),
            params,
            toolbox,
            adapters,
            offered,
            tools,
            kwargs,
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
        take_unsupported(&mut overrides);
        let toolbox = ToolParams::apply(&mut overrides, &self.toolbox)?;
        let adapters = self.adapters.overridden(&mut overrides)?;
        Self::new(
            self.params.overridden(overrides)?,
            toolbox,
            adapters,
            prompter,
        )
        .map(Arc::new)
    }

    pub fn with_toolbox(
        &self,
        toolbox: Toolbox,
        prompter: &Prompter,
    ) -> Result<Arc<Self>, NodeError> {
        Self::new(
            self.params.clone(),
            toolbox,
            self.adapters.clone(),
            prompter,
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
            enable_thinking: self.params.thinks(),
            kwargs: &self.kwargs,
        }
    }

    pub fn offered(&self) -> &[ToolSpec] {
        &self.offered
    }

    pub fn tool(&self, name: &str) -> Option<&ToolSpec> {
        self.tools.shown().find(|tool| tool.name == name)
    }

    pub fn returns_value(&self, name: &str) -> bool {
        (self.tool(name)).is_some_and(|tool| tool.kind == ToolKind::ReturnValue)
    }

    pub fn has_reply_grammar(&self) -> bool {
        self.reply_grammar.is_some()
    }

    pub fn forces_call(&self) -> bool {
        is_forced(&self.params.tool_choice)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        // As text, because the order of keys reaches the prompt.
        let params = |rules: &Self| json!(rules.params).to_string();
        self.offered == other.offered
            && self.tools.shown().eq(other.tools.shown())
            && self.toolbox.fillers() == other.toolbox.fillers()
            && self.adapters.scales == other.adapters.scales
            && params(self) == params(other)
    }

    /// As `info` reports it.
    pub fn grammar_name(&self) -> &'static str {
        if self.follows_template {
            "template"
        } else {
            "tool_call"
        }
    }

    pub fn grammar(
        &self,
        framing: Framing,
        prompt_tail: &str,
    ) -> Result<Option<Grammar>, NodeError> {
        if framing == Framing::Bare {
            return Ok(self.reply_grammar.clone());
        }
        let grammar = self.chat_grammar.as_ref();
        Ok(match (grammar, self.dialect.open_reasoning(prompt_tail)) {
            (Some(grammar), Some(closing)) => Some(grammar.after_reasoning(closing)?),
            _ => grammar.cloned(),
        })
    }

    pub fn reasoning_budget(&self, prompt_tail: &str, continued: &str) -> Option<ReasoningBudget> {
        let tokens = usize::try_from(self.params.reasoning_budget).ok()?;
        let tags = self.dialect.call_syntax().reasoning;
        let is_open =
            |(open, close): &&(String, String)| continued.rfind(open) > continued.rfind(close);
        let by_prompt =
            (self.dialect.open_reasoning(prompt_tail)).filter(|it| !continued.contains(it));
        let open_until = by_prompt.or(tags.iter().find(is_open).map(|(_, close)| close.as_str()));
        Some(ReasoningBudget {
            tokens,
            open_until: open_until.map(str::to_owned),
            tags,
        })
    }

    pub fn parser(&self, framing: Framing, prompt_tail: &str, continued: &str) -> ReplyParser {
        let template_stops = self
            .template_stops
            .iter()
            .filter(|_| framing == Framing::Chat);
        // A tag is never spoken, so whoever stops at one means the markup.
        let is_markup = |stop: &String| {
            let has_both =
                |(open, close)| stop.contains::<char>(open) && stop.contains::<char>(close);
            framing == Framing::Bare || [('<', '>'), ('[', ']')].into_iter().any(has_both)
        };
        let (mut stops, speech_stops): (Vec<_>, _) =
            self.params.stop.texts().cloned().partition(is_markup);
        stops.extend(template_stops.cloned());
        let is_json = self.reply_grammar.is_some() && self.params.grammar.is_none();
        let dialect = self.dialect.clone();
        let config = ReplyConfig {
            stops,
            tools: self.tools.declared(),
            prompt_tail: prompt_tail.to_owned(),
            continued: continued.to_owned(),
            dialect: if is_json || framing == Framing::Bare {
                dialect.strict()
            } else {
                dialect
            },
            reader: None,
        };
        ReplyParser::new(config).with_speech_stops(speech_stops)
    }
}

fn is_forced(choice: &ToolChoice) -> bool {
    matches!(choice, ToolChoice::Required | ToolChoice::Named(_))
}

/// The names of the tools that the grammar allows.
fn chosen_tools(choice: &ToolChoice, offered: &[ToolSpec]) -> Result<Vec<String>, NodeError> {
    let is_chosen =
        |tool: &&ToolSpec| !matches!(choice, ToolChoice::Named(name) if *name != tool.name);
    let chosen: Vec<_> = offered
        .iter()
        .filter(is_chosen)
        .map(|tool| tool.name.clone())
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
