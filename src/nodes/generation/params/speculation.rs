//! The params of speculative decoding, and what they ask of the engine.

use engine::Drafting;
use llama::{DrafterKind, DrafterRequest};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::nodes::NodeError;

const NGRAM_DRAFT_TOKENS: u32 = 15;
const MODEL_DRAFT_TOKENS: u32 = 3;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SpeculativeKind {
    #[default]
    Auto,
    Off,
    Ngram,
    Draft,
    Mtp,
    Eagle3,
}

#[derive(Debug, Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct SpeculativeParams {
    /// `"auto"` drafts repeats and fixed syntax while that pays, or uses `draft_model_path` if set.
    pub kind: SpeculativeKind,
    /// The draft model or EAGLE-3 head: a GGUF file or a hub reference.
    pub draft_model_path: Option<String>,
    #[serde(flatten)]
    pub limits: DraftLimits,
}

#[derive(Debug, Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct DraftLimits {
    /// The longest draft: by default 3 tokens from a model or a head, and 15 from a repeat.
    #[schemars(range(min = 1, max = 64))]
    pub n_max: Option<u32>,
    /// Shorter drafts are not tried.
    #[schemars(range(max = 64))]
    pub n_min: u32,
    /// A draft ends at a token that is less likely than this.
    #[schemars(range(min = 0, max = 1))]
    pub p_min: f32,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct MtpParams {
    /// Draft with the model's own multi-token prediction head.
    #[serde(default = "enabled")]
    pub enabled: bool,
    #[serde(flatten)]
    pub limits: DraftLimits,
}

fn enabled() -> bool {
    true
}

impl SpeculativeParams {
    /// These params with the short form `mtp` folded in, checked.
    pub fn resolve(&self, mtp: Option<&MtpParams>) -> Result<Self, NodeError> {
        use SpeculativeKind::{Auto, Draft, Eagle3, Mtp, Ngram};
        let refuse = |message| Err(NodeError::params(message));
        let mut resolved = self.clone();
        if let Some(mtp) = mtp.filter(|mtp| mtp.enabled) {
            if !matches!(self.kind, Auto | Mtp) {
                return refuse("`mtp.enabled` contradicts `speculative.kind`");
            }
            (resolved.kind, resolved.limits) = (Mtp, mtp.limits);
        }
        match (resolved.kind, &resolved.draft_model_path) {
            (Draft | Eagle3, None) => {
                refuse("this `speculative.kind` needs `speculative.draft_model_path`")
            }
            (Ngram, Some(_)) => {
                refuse("`speculative.draft_model_path` has no use with the kind \"ngram\"")
            }
            _ if resolved.limits.n_min > resolved.longest_draft() => {
                refuse("`n_min` of speculative decoding must not exceed its `n_max`")
            }
            _ => Ok(resolved),
        }
    }

    fn drafter_kind(&self) -> Option<DrafterKind> {
        match self.kind {
            SpeculativeKind::Auto => self.draft_model_path.as_ref().map(|_| DrafterKind::Draft),
            SpeculativeKind::Off | SpeculativeKind::Ngram => None,
            SpeculativeKind::Draft => Some(DrafterKind::Draft),
            SpeculativeKind::Mtp => Some(DrafterKind::Mtp),
            SpeculativeKind::Eagle3 => Some(DrafterKind::Eagle3),
        }
    }

    fn longest_draft(&self) -> u32 {
        let usual = self
            .drafter_kind()
            .map_or(NGRAM_DRAFT_TOKENS, |_| MODEL_DRAFT_TOKENS);
        self.limits.n_max.unwrap_or(usual)
    }

    pub fn drafting(&self) -> Drafting {
        match self.kind {
            SpeculativeKind::Off => Drafting::default(),
            kind => Drafting {
                n_max: self.longest_draft() as usize,
                n_min: self.limits.n_min as usize,
                p_min: self.limits.p_min,
                adaptive: kind == SpeculativeKind::Auto,
            },
        }
    }

    pub fn drafter(&self) -> Result<Option<DrafterRequest>, NodeError> {
        let Some(kind) = self.drafter_kind() else {
            return Ok(None);
        };
        let head = match kind {
            DrafterKind::Draft => None,
            DrafterKind::Mtp => Some(files::Head::Mtp),
            DrafterKind::Eagle3 => Some(files::Head::Eagle3),
        };
        let path = (self.draft_model_path.as_deref()).map(|path| files::resolve_head(path, head));
        let Drafting { n_max, p_min, .. } = self.drafting();
        Ok(Some(DrafterRequest {
            kind,
            path: path.transpose()?,
            n_max,
            p_min,
        }))
    }
}
