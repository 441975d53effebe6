//! The params and commands that every node has.

use std::sync::Arc;

use llama::{BackendSettings, ContextSettings, Kernels, Model, ModelRequest, cpu_variant};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::frames::Command;
use super::tensor::TensorFormat;
use super::{NodeError, params};
use crate::nodes::ErrorCode;

const DEFAULT_BATCH_SIZE: u32 = 512;
pub const DEFAULT_CONTEXT_SIZE: usize = 4096;
pub const COMMON_COMMANDS: [&str; 3] = ["info", "tokenize", "detokenize"];

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
pub struct CommonParams {
    /// A GGUF file, or a hub reference such as `hf:owner/repo:Q4_K_M`.
    #[schemars(length(min = 1))]
    pub model_path: String,
    /// Refuse any file with another SHA-256.
    pub model_sha256: Option<String>,
    /// Tokens per conversation or text: 4096 by default, 512 for embedding. Alias: `n_ctx`.
    #[schemars(range(min = 8, max = 16_777_216))]
    pub context_size: Option<u32>,
    /// The most tokens in one decode. Alias: `n_batch`.
    #[serde(default = "default_batch_size")]
    #[schemars(range(min = 1, max = 65_536))]
    pub batch_size: u32,
    /// Where and how the model runs.
    #[serde(default)]
    pub backend: BackendParams,
    /// LoRA adapters to apply.
    #[serde(default)]
    pub lora: Vec<LoraAdapter>,
    /// How tensors are sent. Python clients cannot read `"tensor"`, and `"numpy"` has no metadata.
    #[serde(default)]
    pub tensor_format: TensorFormat,
    /// Also read commands from Text frames that hold a command's Json envelope.
    #[serde(default)]
    pub text_commands: bool,
}

#[derive(Debug, Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct BackendParams {
    // Released with public fields, so new ones stand beside it.
    #[serde(flatten)]
    settings: BackendSettings,
    /// `"auto"` uses our own CPU kernels where they are faster, and `"ggml"` llama.cpp's alone.
    kernels: Kernels,
}

fn default_batch_size() -> u32 {
    DEFAULT_BATCH_SIZE
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
pub struct LoraAdapter {
    /// The adapter's GGUF file, or a hub reference.
    pub path: String,
    /// The adapter's strength.
    #[serde(default = "full_strength")]
    #[schemars(range(min = -100, max = 100))]
    pub scale: f32,
}

fn full_strength() -> f32 {
    1.0
}

/// A node's model, and the settings for an engine on it.
pub struct Loaded {
    pub model: Arc<Model>,
    pub settings: ContextSettings,
    /// `model_path` as the manifest spells it.
    pub name: String,
}

impl CommonParams {
    pub fn load(&self, default_context: usize, with_mtp_head: bool) -> Result<Loaded, NodeError> {
        let path = files::resolve_model(&self.model_path, self.model_sha256.as_deref())?;
        let wanted = self
            .context_size
            .map_or(default_context, |size| size as usize);
        let conversations = self.backend.settings.parallel.unwrap_or(1).max(1);
        let model = Model::shared_with(
            &ModelRequest {
                path: &path,
                backend: &self.backend.settings,
                context_tokens: (wanted as u32).saturating_mul(conversations),
                with_mtp_head,
            },
            self.backend.kernels,
        )?;
        let context_size = model.usable_context(wanted);
        if context_size < wanted && self.context_size.is_some() {
            tracing::warn!(
                "context_size is {wanted}, but the model has only {context_size} positions"
            );
        }
        let lora = (self.lora.iter()).map(|adapter| {
            Ok((
                files::resolve_gguf(&adapter.path, files::GgufRole::Adapter, None)?,
                adapter.scale,
            ))
        });
        let settings = ContextSettings {
            context_size,
            batch_size: self.batch_size as usize,
            backend: self.backend.settings.clone(),
            lora: lora.collect::<Result<_, NodeError>>()?,
        };
        let name = self.model_path.clone();
        Ok(Loaded {
            model,
            settings,
            name,
        })
    }
}

impl Loaded {
    /// The reply to a command that every node has. `others` are the node's own commands, which
    /// the error for an unknown one lists.
    pub fn answer(&self, command: &Command, others: &[&str]) -> Result<Value, NodeError> {
        let vocab = &self.model.vocab;
        match command.name.as_str() {
            "info" => Ok(self.info()),
            "tokenize" => {
                let text = command.text("text")?;
                let flag = |name| command.payload.get(name) == Some(&Value::Bool(true));
                let mut tokens = if flag("parse_special") {
                    vocab.tokenize_marked(text, &[])?
                } else {
                    vocab.tokenize_plain(text, flag("add_special"))?
                };
                if flag("parse_special") && flag("add_special") {
                    vocab.start_with_bos(&mut tokens);
                }
                Ok(json!({"kind": "tokenize", "tokens": tokens}))
            }
            "detokenize" => {
                let invalid = || command.lacks("tokens", "a list of token ids");
                let ids = command.argument("tokens").and_then(Value::as_array);
                let tokens = (ids.ok_or_else(invalid)?.iter())
                    .map(|id| Ok(vocab.check(id.as_i64().ok_or_else(invalid)?)?))
                    .collect::<Result<Vec<_>, NodeError>>()?;
                Ok(json!({"kind": "detokenize", "text": vocab.detokenize(&tokens)?}))
            }
            unknown => {
                let known = [others, &COMMON_COMMANDS].concat();
                let message = format!(
                    "there is no command {}; this node has {}",
                    params::abridged(&unknown.into()),
                    known.join(", ")
                );
                Err(ErrorCode::UnknownCommand.error(message))
            }
        }
    }

    fn threads_in_use(&self) -> usize {
        let backend = &self.settings.backend;
        if backend.has_fixed_threads() {
            return backend.threads();
        }
        backend.threads().min(llama::cores::urgent_threads())
    }

    pub fn info(&self) -> Value {
        let model = &self.model;
        let devices: Vec<_> = model.devices.iter().map(|device| device.name()).collect();
        json!({
            "kind": "info",
            "model": self.name,
            "architecture": model.architecture(),
            "layers": model.layer_count(),
            "hidden_size": model.hidden_size(),
            "vocabulary_size": model.vocab.size(),
            "context_size": self.settings.context_size,
            "device": if model.offloaded_layers() == 0 { "CPU".into() } else { devices.join(", ") },
            "gpu_layers": model.offloaded_layers(),
            "cpu_variant": cpu_variant().ok(),
            "kernels": model.kernels.name(),
            "threads": self.settings.backend.threads(),
            "threads_in_use": self.threads_in_use(),
            "version": env!("CARGO_PKG_VERSION"),
        })
    }
}
