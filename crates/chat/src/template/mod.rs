//! From messages to a prompt: mark users' text, fit the messages to the template, render.

mod adapt;
mod builtin;
mod capabilities;
mod control;
mod marks;
mod param;
mod request;
mod roles;
mod tool_calls;
mod variables;

use serde_json::{Map, Value};

use super::jinja::{Jinja, Workload};
use super::message::{ASSISTANT, DEVELOPER, SYSTEM, TOOL, USER};
use super::{ChatError, Message};
use capabilities::Capabilities;
use control::ControlTokens;
use marks::Marker;
use variables::Variables;

pub use builtin::builtin_names;
pub use param::TemplateParam;
pub use request::{Ending, ModelTemplates, Prompt, RenderRequest};
pub use roles::{RoleFormat, RoleTemplate};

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
        Ok(Self {
            name,
            default,
            tool_use,
            bos: model.bos.clone(),
            eos: model.eos.clone(),
            control_tokens: ControlTokens::new(&model.control_tokens),
        })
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
        match &self.variant(with_tools).form {
            Form::Jinja(jinja) => Some(jinja.source()),
            Form::Roles(_) => None,
        }
    }

    pub fn render(&self, request: &RenderRequest) -> Result<Prompt, ChatError> {
        let variant = self.variant(!request.tools.is_empty());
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
        })
    }

    fn from_roles(roles: RoleTemplate) -> Self {
        Self {
            capabilities: Capabilities::of_roles(&roles),
            form: Form::Roles(roles),
        }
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
