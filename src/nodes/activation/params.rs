//! The activation node's params and Json input.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::nodes::common::CommonParams;
use crate::nodes::encoding::direction::ExampleTexts;
use crate::nodes::encoding::{DEFAULT_LAYER, StatePooling, yes};
use crate::nodes::prompting::TemplateParams;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct ActivationParams {
    #[serde(flatten)]
    pub common: CommonParams,
    /// The layers to read, in the order of the output; a negative one counts from the end.
    #[serde(default = "default_layers")]
    #[schemars(length(min = 1, max = 1024))]
    pub layers: Vec<i32>,
    /// How the tokens' states become one vector. `"none"` gives a row for each token.
    #[serde(default)]
    pub pooling: StatePooling,
    /// Scale each vector to length 1.
    #[serde(default = "yes")]
    pub normalize: bool,
    /// With it, each text is a user turn in the chat template. Without, it is read as it stands.
    pub system_prompt: Option<String>,
    #[serde(flatten)]
    pub template: TemplateParams,
}

fn default_layers() -> Vec<i32> {
    vec![DEFAULT_LAYER]
}

#[derive(Deserialize, JsonSchema)]
pub struct ActivationInput {
    pub text: Option<String>,
    pub prompt: Option<String>,
    pub messages: Option<Value>,
    pub emotion: Option<Value>,
    pub label: Option<Value>,
    #[serde(flatten)]
    pub examples: ExampleTexts,
}
