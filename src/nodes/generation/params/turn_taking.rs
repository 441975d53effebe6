//! The params by which the node decides whose turn it is.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::nodes::NodeError;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum TurnTakingParam {
    Switch(bool),
    Settings(TurnTaking),
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(default)]
pub struct TurnTaking {
    /// The wait after words that are surely complete.
    #[schemars(range(max = 60_000))]
    pub min_silence_ms: u32,
    /// The wait after words that surely are not, and for a final that does not come.
    #[schemars(range(min = 1, max = 60_000))]
    pub max_silence_ms: u32,
    /// What stops the agent. `"auto"` decides by what is said.
    pub interruptions: Interruptions,
    /// Said at the detector's first report.
    pub greeting: Option<String>,
    /// Emit `idle` after so long with neither side speaking.
    #[schemars(range(min = 1))]
    pub idle_ms: Option<u32>,
}

impl Default for TurnTaking {
    fn default() -> Self {
        Self {
            min_silence_ms: 200,
            max_silence_ms: 2000,
            interruptions: Interruptions::Auto,
            greeting: None,
            idle_ms: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Interruptions {
    Auto,
    Any,
    None,
}

impl TurnTakingParam {
    pub fn settings(&self) -> Option<TurnTaking> {
        match self {
            Self::Switch(is_on) => is_on.then(TurnTaking::default),
            Self::Settings(settings) => Some(settings.clone()),
        }
    }
}

impl TurnTaking {
    pub fn check(&self) -> Result<(), NodeError> {
        let (min, max) = (self.min_silence_ms, self.max_silence_ms);
        if min > max {
            return Err(NodeError::params(format!(
                "`turn_taking.min_silence_ms` is {min}, but must not exceed `max_silence_ms`, {max}"
            )));
        }
        if self.greeting.as_ref().is_some_and(|it| it.contains('\0')) {
            return Err(NodeError::params("`turn_taking.greeting` holds a NUL byte"));
        }
        Ok(())
    }
}
