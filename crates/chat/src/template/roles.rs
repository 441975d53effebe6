//! Role templates: a prefix and a suffix for each role, and no logic.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::message::{ASSISTANT, SYSTEM, USER};
use crate::{ChatError, Message};

const USER_AFTER_SYSTEM: &str = "user_after_system";

/// A prompt format given as the text around each role's messages.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RoleTemplate {
    /// Starts the prompt.
    #[serde(default)]
    pub begin: String,
    /// The format of each role. Any name is allowed, and `user` is required.
    pub roles: BTreeMap<String, RoleFormat>,
    /// Replaces the `user` format right after the system prompt. It may also stand in `roles`.
    pub user_after_system: Option<RoleFormat>,
    /// Opens the reply. The default is the assistant's prefix.
    pub generation: Option<String>,
    /// Strings that end the reply.
    #[serde(default)]
    pub stop: Vec<String>,
}

/// The text around one message.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = allow_postfix)]
pub struct RoleFormat {
    /// Comes before the content.
    pub prefix: String,
    /// Comes after the content. `postfix` is another name for it.
    #[serde(alias = "postfix")]
    pub suffix: String,
}

fn allow_postfix(schema: &mut schemars::Schema) {
    if let Some(properties) = schema.get_mut("properties") {
        properties["postfix"] = properties["suffix"].clone();
    }
}

impl RoleTemplate {
    /// Checks a template that a user wrote, and fills in what it may leave out.
    pub(super) fn completed(mut self) -> Result<Self, String> {
        let user = self
            .roles
            .get(USER)
            .ok_or("a role template needs roles.user")?;
        let assistant = RoleFormat {
            prefix: self.generation.clone().unwrap_or_default(),
            suffix: user.suffix.clone(),
        };
        self.roles.entry(ASSISTANT.to_owned()).or_insert(assistant);
        let among_roles = self.roles.remove(USER_AFTER_SYSTEM);
        self.user_after_system = self.user_after_system.or(among_roles);
        self.stop.retain(|stop| !stop.is_empty());
        Ok(self)
    }

    pub(super) fn render(
        &self,
        messages: &[Message],
        open_reply: bool,
    ) -> Result<String, ChatError> {
        let mut text = self.begin.clone();
        let mut after_system = false;
        for message in messages {
            let format = match &self.user_after_system {
                Some(format) if after_system && message.is(USER) => format,
                _ => self.format(&message.role)?,
            };
            // After "Assistant:" the model writes the space itself, and it must not be doubled.
            let has_own_space = message.is(ASSISTANT)
                && message.content.starts_with(' ')
                && format.prefix.strip_suffix(' ') == Some(self.opening()?);
            text.push_str(if has_own_space {
                self.opening()?
            } else {
                &format.prefix
            });
            text.push_str(&message.content);
            text.push_str(&format.suffix);
            after_system = message.is(SYSTEM);
        }
        if open_reply {
            text.push_str(self.opening()?);
        }
        Ok(text)
    }

    fn format(&self, role: &str) -> Result<&RoleFormat, ChatError> {
        (self.roles.get(role)).ok_or_else(|| ChatError::UnknownRole(role.to_owned()))
    }

    fn opening(&self) -> Result<&str, ChatError> {
        match &self.generation {
            Some(generation) => Ok(generation),
            None => Ok(&self.format(ASSISTANT)?.prefix),
        }
    }
}
