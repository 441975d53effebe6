//! The params and commands that every node has.

use std::sync::Arc;
use std::time::Duration;

use engine::Load;
use llama::{
    BackendSettings, Blueprint, Companions, ContextSettings, DEFAULT_RPC_TIMEOUT, Encoder,
    Generator, Kernels, MemoryPlan, Model, cpu_variant,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::frames::Command;
use super::replies::{ModelInfo, Reply};
use super::stats::{Metrics, prometheus_text};
use super::tensor::TensorFormat;
use super::{NodeError, params};
use crate::nodes::ErrorCode;

const DEFAULT_BATCH_SIZE: u32 = 512;
pub const DEFAULT_CONTEXT_SIZE: usize = 4096;
pub const COMMON_COMMANDS: [&str; 4] = ["info", "tokenize", "detokenize", "stats"];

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

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct BackendParams {
    // Released with public fields, so new ones stand beside it.
    #[serde(flatten)]
    settings: BackendSettings,
    /// `"auto"` uses our own CPU kernels where they are faster, and `"ggml"` llama.cpp's alone.
    kernels: Kernels,
    /// Seconds of silence after which an RPC server counts as lost. It must cover the longest decode.
    #[schemars(range(min = 1, max = 86_400))]
    rpc_timeout: u32,
}

impl Default for BackendParams {
    fn default() -> Self {
        Self {
            settings: BackendSettings::default(),
            kernels: Kernels::default(),
            rpc_timeout: DEFAULT_RPC_TIMEOUT.as_secs() as u32,
        }
    }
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
    pub metrics: Arc<Metrics>,
    /// `"generator"` or `"encoder"`.
    engine: &'static str,
    memory: MemoryPlan,
}

impl CommonParams {
    /// Finds or downloads the files.
    pub fn blueprint(&self, default_context: usize) -> Result<Blueprint, NodeError> {
        let path = files::resolve_model(&self.model_path, self.model_sha256.as_deref())?;
        let lora = (self.lora.iter()).map(|adapter| {
            Ok((
                files::resolve_gguf(&adapter.path, files::GgufRole::Adapter, None)?,
                adapter.scale,
            ))
        });
        Ok(Blueprint {
            path,
            settings: ContextSettings {
                context_size: self
                    .context_size
                    .map_or(default_context, |size| size as usize),
                batch_size: self.batch_size as usize,
                backend: self.backend.settings.clone(),
                lora: lora.collect::<Result<_, NodeError>>()?,
            },
            kernels: self.backend.kernels,
            rpc_timeout: Duration::from_secs(self.backend.rpc_timeout.into()),
        })
    }

    pub fn start_generator(
        &self,
        companions: &Companions,
    ) -> Result<(Loaded, Arc<Generator>), NodeError> {
        let blueprint = self.blueprint(DEFAULT_CONTEXT_SIZE)?;
        let generator = blueprint.generator(companions)?;
        Ok((
            self.loaded(
                &blueprint,
                &generator.model,
                &generator.memory,
                ("generator", generator.queue.load()),
            ),
            generator,
        ))
    }

    pub fn start_encoder(
        &self,
        default_context: usize,
        as_reranker: bool,
    ) -> Result<(Loaded, Arc<Encoder>), NodeError> {
        let blueprint = self.blueprint(default_context)?;
        let encoder = blueprint.encoder(as_reranker)?;
        Ok((
            self.loaded(
                &blueprint,
                &encoder.model,
                &encoder.memory,
                ("encoder", &encoder.load),
            ),
            encoder,
        ))
    }

    fn loaded(
        &self,
        blueprint: &Blueprint,
        model: &Arc<Model>,
        memory: &MemoryPlan,
        (engine, load): (&'static str, &Arc<Load>),
    ) -> Loaded {
        let settings = blueprint.settings_for(model);
        if let Some(wanted) = self
            .context_size
            .filter(|&it| it as usize > settings.context_size)
        {
            tracing::warn!(
                "context_size is {wanted}, but the model has only {} positions",
                settings.context_size
            );
        }
        Loaded {
            model: model.clone(),
            settings,
            name: self.model_path.clone(),
            metrics: Metrics::of(load),
            engine,
            memory: memory.clone(),
        }
    }
}

impl Loaded {
    /// The node must then start its engine again.
    pub fn has_lost_a_device(&self) -> bool {
        self.model.health.has_lost_a_device()
    }

    /// The reply to a command that every node has. `others` are the node's own commands, which
    /// the error for an unknown one lists.
    pub fn answer(&self, command: &Command, others: &[&str]) -> Result<Reply<'_>, NodeError> {
        let vocab = &self.model.vocab;
        match command.name.as_str() {
            "info" => Ok(Reply::Info(self.info())),
            "stats" => self.stats(command),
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
                Ok(Reply::Tokenize { tokens })
            }
            "detokenize" => {
                let invalid = || command.lacks("tokens", "a list of token ids");
                let ids = command.argument("tokens").and_then(Value::as_array);
                let tokens = (ids.ok_or_else(invalid)?.iter())
                    .map(|id| Ok(vocab.check(id.as_i64().ok_or_else(invalid)?)?))
                    .collect::<Result<Vec<_>, NodeError>>()?;
                Ok(Reply::Detokenize {
                    text: vocab.detokenize(&tokens)?,
                })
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

    fn stats(&self, command: &Command) -> Result<Reply<'_>, NodeError> {
        let stats = Box::new(self.metrics.stats());
        let format = command
            .argument("format")
            .or_else(|| command.payload.get("text"));
        let text = match format.filter(|it| !it.is_null()).map(Value::as_str) {
            None | Some(Some("json" | "")) => None,
            Some(Some("prometheus")) => {
                let labels = [("model", &*self.name), ("engine", self.engine)];
                Some(prometheus_text(&stats, labels).map_err(|it| ErrorCode::Internal.error(it))?)
            }
            _ => {
                return Err(NodeError::input(
                    r#"the command stats takes `format` only as "json" or "prometheus""#,
                ));
            }
        };
        Ok(Reply::Stats { stats, text })
    }

    pub fn info(&self) -> Box<ModelInfo<'_>> {
        let model = &self.model;
        let devices: Vec<_> = model.devices.iter().map(|device| device.name()).collect();
        Box::new(ModelInfo {
            model: &self.name,
            architecture: model.architecture(),
            layers: model.layer_count(),
            hidden_size: model.hidden_size(),
            vocabulary_size: model.vocab.size(),
            context_size: self.settings.context_size,
            device: if model.offloaded_layers() == 0 {
                "CPU".into()
            } else {
                devices.join(", ")
            },
            gpu_layers: model.offloaded_layers(),
            memory: &self.memory,
            cpu_variant: cpu_variant().ok(),
            kernels: model.kernels.name(),
            threads: self.settings.backend.threads(),
            threads_in_use: self.settings.backend.threads_in_use(),
            version: env!("CARGO_PKG_VERSION"),
        })
    }
}
