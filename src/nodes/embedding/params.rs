//! The embedding node's params and Json input.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::nodes::common::CommonParams;
use crate::nodes::encoding::yes;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct EmbeddingParams {
    #[serde(flatten)]
    pub common: CommonParams,
    /// How the tokens' states become one vector: by default as the model says, else `"mean"`.
    /// `"rank"` is for a reranking model whose file does not say that it is one.
    pub pooling: Option<EmbeddingPooling>,
    /// Scale each vector to length 1. Alias: `normalize`.
    #[serde(default = "yes")]
    pub l2_normalize: bool,
    /// Keep only the first values of each vector, before it is normalized.
    #[schemars(range(min = 1))]
    pub dimensions: Option<u32>,
    /// Put before each text, and before the query when reranking.
    #[serde(default)]
    pub prefix: String,
    /// What happens to a text that is longer than `context_size`.
    #[serde(default)]
    pub overflow: Overflow,
}

impl EmbeddingParams {
    pub(super) fn as_reranker(&self) -> bool {
        self.pooling == Some(EmbeddingPooling::Rank)
    }
}

/// Metadata spells these as they are written here.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EmbeddingPooling {
    Mean,
    LastToken,
    FirstToken,
    Cls,
    Rank,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Overflow {
    #[default]
    Error,
    Truncate,
    Chunk,
}

#[derive(Deserialize, JsonSchema)]
pub struct EmbeddingInput {
    pub text: Option<String>,
    pub prompt: Option<String>,
    pub texts: Option<Vec<String>>,
    /// OpenAI's name for `text` or `texts`.
    pub input: Option<OneOrMany>,
    pub query: Option<String>,
    pub documents: Option<Vec<Document>>,
    pub top_n: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

/// An object's other keys, such as an id, are the client's own.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Document {
    Text(String),
    Object {
        text: String,
        #[serde(flatten)]
        _rest: Map<String, Value>,
    },
}

impl Document {
    pub fn text(&self) -> &str {
        let (Self::Text(text) | Self::Object { text, .. }) = self;
        text
    }
}
