//! From messages to a prompt: mark users' text, fit the messages to the template, render.

mod adapt;
mod builtin;
mod capabilities;
mod control;
mod marks;
mod param;
pub(crate) mod request;
mod roles;
mod tool_calls;
mod tool_offer;
mod variables;

use std::collections::HashSet;
use std::convert::Infallible;

use grammar::Recent;
use serde_json::{Map, Value, json};

use super::jinja::{Jinja, Workload};
use super::message::{ASSISTANT, DEVELOPER, SYSTEM, TOOL, USER};
use super::probe::{self, Findings};
use super::reply::pattern::tag_length;
use super::{ChatError, Dialect, Message, ToolSpec};
use capabilities::Capabilities;
use control::ControlTokens;
use marks::Marker;
use variables::Variables;

pub use builtin::builtin_names;
pub use param::TemplateParam;
pub use request::{Ending, ModelTemplates, Prompt, RenderRequest};
pub use roles::{RoleFormat, RoleTemplate};

const TEMPLATES_KEPT: usize = 16;

pub struct ChatTemplate {
    name: &'static str,
    default: Variant,
    tool_use: Option<Variant>,
    bos: String,
    eos: String,
    control_tokens: ControlTokens,
}

struct Variant {
    form: Form,
    capabilities: Capabilities,
    dialect: Dialect,
}

enum Form {
    Jinja(Jinja),
    Roles(RoleTemplate),
}

impl ChatTemplate {
    pub fn new(param: Option<&TemplateParam>, model: &ModelTemplates) -> Result<Self, ChatError> {
        Self::with_kwargs(param, model, &Map::new())
    }

    /// The template is tried out here, and one of a user's own may not run without `kwargs`.
    pub fn with_kwargs(
        param: Option<&TemplateParam>,
        model: &ModelTemplates,
        kwargs: &Map<String, Value>,
    ) -> Result<Self, ChatError> {
        let from_text = |text: &str| Variant::from_text(text, model, kwargs);
        let from_model = |text: &Option<String>| {
            let text = text.as_deref().filter(|text| !text.trim().is_empty());
            let variant = text.map(from_text).transpose();
            variant.map_err(|error| ChatError::ModelTemplate(error.into()))
        };
        let (name, default, tool_use) = match param {
            Some(TemplateParam::Text(text)) => {
                let name = builtin::find(text).map_or("custom", |builtin| builtin.name);
                (name, from_text(text)?, None)
            }
            Some(TemplateParam::Pair { default, tool_use }) => {
                ("custom", from_text(default)?, Some(from_text(tool_use)?))
            }
            Some(TemplateParam::Roles(roles)) => {
                ("roles", Variant::from_roles(roles.clone()), None)
            }
            None => match (from_model(&model.default)?, from_model(&model.tool_use)?) {
                (Some(default), tool_use) => ("model", default, tool_use),
                (None, Some(tool_use)) => ("model", tool_use, None),
                (None, None) => {
                    let builtin = builtin::fallback(model);
                    tracing::warn!(
                        "the model has no chat template, so the built-in {:?} is used; \
                         set chat_template to choose another",
                        builtin.name
                    );
                    ("fallback", Variant::from_roles(builtin.roles(model)), None)
                }
            },
        };
        let mut template = Self {
            name,
            default,
            tool_use,
            bos: model.bos.clone(),
            eos: model.eos.clone(),
            control_tokens: ControlTokens::new(&model.control_tokens),
        };
        if let Some(findings) = template.try_out(&template.default, kwargs) {
            template.default.adopt(findings);
        }
        let findings = (template.tool_use.as_ref()).and_then(|it| template.try_out(it, kwargs));
        if let Some((variant, findings)) = template.tool_use.as_mut().zip(findings) {
            variant.adopt(findings);
        }
        Ok(template)
    }

    /// Once for all sessions, and so are its warnings.
    fn try_out(&self, variant: &Variant, kwargs: &Map<String, Value>) -> Option<Findings> {
        static RECENT: Recent<String, Findings> = Recent::new(TEMPLATES_KEPT);
        let (source, can) = (variant.source()?, &variant.capabilities);
        let key = json!([source, self.bos, self.eos, kwargs]).to_string();
        let Ok(findings) = RECENT.get_or_make(key, || {
            let calls = can.calls.map_or(0, |it| 1 + usize::from(it.parallel));
            let render = self.renderer(variant, kwargs);
            let findings = probe::probe(source, &render, can.lists_tools, calls);
            if can.lists_tools && !findings.reads_calls {
                tracing::warn!(
                    "the chat template's own tool calls cannot be read back, so tools are \
                     described in the system prompt"
                );
            }
            if !findings.reads_reasoning {
                tracing::warn!("the chat template's markup is not understood, and may be spoken");
            }
            Ok::<_, Infallible>(findings)
        });
        Some(findings)
    }

    fn renderer(
        &self,
        variant: &Variant,
        kwargs: &Map<String, Value>,
    ) -> impl Fn(&[Message], &[ToolSpec], Ending, bool) -> Option<String> {
        move |messages, tools, ending, enable_thinking| {
            let request = RenderRequest {
                messages,
                tools,
                ending,
                enable_thinking,
                kwargs,
            };
            Some(self.render_with(variant, &request).ok()?.text)
        }
    }

    /// Takes the texts of tokens that are no control tokens. Those that the template writes as
    /// markers then stay text in what users write, as control tokens do.
    pub fn guard_markers(&mut self, tokens: &[String], kwargs: &Map<String, Value>) {
        if tokens.is_empty() {
            return;
        }
        let mut written = String::new();
        for variant in [&self.default].into_iter().chain(&self.tool_use) {
            written.extend(variant.source());
            written.extend(probe::exchange(&self.renderer(variant, kwargs)));
            written.extend(variant.dialect.markup());
        }
        let tag_at = |(at, _)| Some(&written[at..][..tag_length(&written[at..])?]);
        let tags: HashSet<_> = written
            .match_indices(['<', '['])
            .filter_map(tag_at)
            .collect();
        let is_marker = |text: &&String| match tag_length(text) {
            Some(length) if length == text.len() => tags.contains(text.as_str()),
            _ => text.trim().len() > 2 && written.contains(*text),
        };
        self.control_tokens.extend(tokens.iter().filter(is_marker));
    }

    /// How the replies to prompts with tools, or without, are read.
    pub fn dialect(&self, with_tools: bool) -> &Dialect {
        &self.variant(with_tools).dialect
    }

    /// `model`, `custom`, `roles`, `fallback`, or a built-in name.
    pub fn name(&self) -> &str {
        self.name
    }

    /// Whether the template itself tells the model about tools.
    pub fn supports_tools(&self) -> bool {
        self.variant(true).capabilities.lists_tools
    }

    /// Strings that end a reply in this format.
    pub fn stops(&self) -> &[String] {
        match &self.default.form {
            Form::Jinja(_) => &[],
            Form::Roles(roles) => &roles.stop,
        }
    }

    pub fn jinja_source(&self, with_tools: bool) -> Option<&str> {
        self.variant(with_tools).source()
    }

    pub fn render(&self, request: &RenderRequest) -> Result<Prompt, ChatError> {
        self.render_with(self.variant(!request.tools.is_empty()), request)
    }

    fn render_with(&self, variant: &Variant, request: &RenderRequest) -> Result<Prompt, ChatError> {
        let (messages, ending) = settle_ending(request)?;
        let mut marker = Marker::new(&self.control_tokens);
        let mut messages = (messages.iter())
            .map(|message| {
                let mut marked = marker.message(message)?;
                marked.role = variant.role_for(marked.role)?;
                Ok(marked)
            })
            .collect::<Result<Vec<_>, ChatError>>()?;
        if let (Ending::ContinueLast, Some(last)) = (ending, messages.last_mut()) {
            marker.leave_open(&mut last.content);
        }
        let tools: Vec<_> = (request.tools.iter())
            .map(|tool| marker.json(&tool.to_openai()))
            .collect();
        let messages = adapt::fit(messages, &tools, &variant.capabilities)?;

        let add_generation_prompt = ending == Ending::GenerationPrompt;
        let text = match &variant.form {
            Form::Roles(roles) => roles.render(&messages, add_generation_prompt)?,
            Form::Jinja(jinja) => {
                let variables = Variables {
                    messages: &messages,
                    tools: if variant.capabilities.lists_tools {
                        &tools
                    } else {
                        &[]
                    },
                    add_generation_prompt,
                    enable_thinking: request.enable_thinking,
                    bos: &self.bos,
                    eos: &self.eos,
                    kwargs: &marker.kwargs(request.kwargs),
                };
                let workload = Workload {
                    messages: messages.len(),
                    bytes: marker.bytes_seen(),
                };
                jinja.render(variables.to_value(variant.capabilities.shape), workload)?
            }
        };
        marker.finish(text)
    }

    fn variant(&self, with_tools: bool) -> &Variant {
        let tool_use = self.tool_use.as_ref().filter(|_| with_tools);
        tool_use.unwrap_or(&self.default)
    }
}

/// To continue an empty message is to start one.
fn settle_ending<'a>(request: &RenderRequest<'a>) -> Result<(&'a [Message], Ending), ChatError> {
    let (last, earlier) = request.messages.split_last().ok_or(ChatError::NoMessages)?;
    if request.ending != Ending::ContinueLast {
        Ok((request.messages, request.ending))
    } else if !last.is(ASSISTANT) {
        Err(ChatError::CannotContinue("it is not the assistant's"))
    } else if !last.tool_calls.is_empty() {
        Err(ChatError::CannotContinue("its tool calls have no results"))
    } else if last.content.is_empty() && !earlier.is_empty() {
        Ok((earlier, Ending::GenerationPrompt))
    } else {
        Ok((request.messages, Ending::ContinueLast))
    }
}

impl Variant {
    fn from_text(
        text: &str,
        model: &ModelTemplates,
        kwargs: &Map<String, Value>,
    ) -> Result<Self, ChatError> {
        if let Some(builtin) = builtin::find(text) {
            return Ok(Self::from_roles(builtin.roles(model)));
        }
        if !param::is_jinja(text) {
            return Err(ChatError::UnknownTemplate {
                name: text.chars().take(100).collect(),
                known: builtin_names().collect::<Vec<_>>().join(", "),
            });
        }
        let jinja = Jinja::new(text)?;
        Ok(Self {
            capabilities: Capabilities::probe(&jinja, model, kwargs)?,
            form: Form::Jinja(jinja),
            dialect: Dialect::default(),
        })
    }

    fn from_roles(roles: RoleTemplate) -> Self {
        Self {
            capabilities: Capabilities::of_roles(&roles),
            form: Form::Roles(roles),
            dialect: Dialect::default(),
        }
    }

    fn source(&self) -> Option<&str> {
        match &self.form {
            Form::Jinja(jinja) => Some(jinja.source()),
            Form::Roles(_) => None,
        }
    }

    fn adopt(&mut self, findings: Findings) {
        self.dialect = findings.dialect;
        self.capabilities.lists_tools &= findings.reads_calls;
    }

    /// The role under which a message is rendered. Many templates silently skip a strange one.
    fn role_for(&self, role: String) -> Result<String, ChatError> {
        let is_named = || match &self.form {
            Form::Roles(roles) => roles.roles.contains_key(&role),
            Form::Jinja(jinja) => (['"', '\''].iter())
                .any(|quote| jinja.source().contains(&format!("{quote}{role}{quote}"))),
        };
        match role.as_str() {
            SYSTEM | USER | ASSISTANT | TOOL => Ok(role),
            DEVELOPER if self.capabilities.developer && is_named() => Ok(role),
            DEVELOPER => Ok(SYSTEM.to_owned()),
            "function" if matches!(self.form, Form::Jinja(_)) || !is_named() => Ok(TOOL.to_owned()),
            _ if self.capabilities.any_role || is_named() => Ok(role),
            _ => Err(ChatError::UnknownRole(role)),
        }
    }
}
