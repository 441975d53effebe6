//! A turn's choice among the node's LoRA adapters.

use std::sync::Arc;

use engine::AdapterScales;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::turn::Overrides;
use crate::nodes::common::LoraAdapter;
use crate::nodes::{NodeError, params};

#[derive(Deserialize, JsonSchema)]
struct Choice {
    lora: Option<Vec<Chosen>>,
}

#[derive(Deserialize, JsonSchema)]
struct Chosen {
    /// Its place in the node's `lora`, from 0.
    id: Option<usize>,
    path: Option<String>,
    #[schemars(range(min = -100, max = 100))]
    scale: Option<f32>,
}

#[derive(Clone)]
pub struct Adapters {
    loaded: Arc<[LoraAdapter]>,
    /// `None` for those of the manifest.
    pub scales: Option<AdapterScales>,
}

impl Adapters {
    pub fn new(loaded: &[LoraAdapter]) -> Self {
        Self {
            loaded: loaded.into(),
            scales: None,
        }
    }

    /// Takes `lora` out of `overrides`. The adapters that it does not name are off.
    pub fn overridden(&self, overrides: &mut Overrides) -> Result<Self, NodeError> {
        let choice: Choice = params::parse(json!({"lora": overrides.shift_remove("lora")}))?;
        let Some(chosen) = choice.lora else {
            return Ok(self.clone());
        };
        let mut scales = vec![0.0; self.loaded.len()];
        for adapter in chosen {
            // Adding zero makes -0 the same key as 0.
            scales[self.place_of(&adapter)?] = adapter.scale.unwrap_or(1.0) + 0.0;
        }
        let is_usual = self.loaded.iter().map(|it| &it.scale).eq(&scales);
        Ok(Self {
            loaded: self.loaded.clone(),
            scales: (!is_usual).then(|| AdapterScales::new(&scales)),
        })
    }

    fn place_of(&self, chosen: &Chosen) -> Result<usize, NodeError> {
        let paths: Vec<_> = self.loaded.iter().map(|it| &it.path).collect();
        let (place, name) = match (chosen.id, &chosen.path) {
            (Some(id), _) => (Some(id).filter(|&id| id < paths.len()), json!(id)),
            (None, Some(path)) => (paths.iter().position(|it| *it == path), json!(path)),
            (None, None) => {
                return Err(NodeError::params(
                    "each item of `lora` needs `id` or `path`",
                ));
            }
        };
        place.ok_or_else(|| {
            NodeError::params(format!(
                "`lora` names {}, but a turn can only choose among the node's adapters: {paths:?}",
                params::abridged(&name)
            ))
        })
    }
}
