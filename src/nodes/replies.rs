//! The Json frames that every node emits.

use engine::Token;
use llama::MemoryPlan;
use serde::Serialize;

use super::stats::Stats;

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Reply<'a> {
    Error {
        code: &'a str,
        message: &'a str,
    },
    Info(Box<ModelInfo<'a>>),
    Stats {
        #[serde(flatten)]
        stats: Box<Stats>,
        #[serde(skip_serializing_if = "Option::is_none")]
        text: Option<String>,
    },
    Tokenize {
        tokens: Vec<Token>,
    },
    Detokenize {
        text: String,
    },
}

#[derive(Serialize)]
pub struct ModelInfo<'a> {
    pub model: &'a str,
    pub architecture: String,
    pub layers: usize,
    pub hidden_size: usize,
    pub vocabulary_size: usize,
    pub context_size: usize,
    pub device: String,
    pub gpu_layers: usize,
    pub memory: &'a MemoryPlan,
    pub cpu_variant: Option<&'a str>,
    pub kernels: &'a str,
    pub threads: usize,
    pub threads_in_use: usize,
    pub version: &'a str,
}
