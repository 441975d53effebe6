//! A job's own strengths for the model's LoRA adapters.

use std::sync::Arc;

use sha2::{Digest, Sha256};

#[derive(Debug, Clone, PartialEq)]
pub struct AdapterScales {
    scales: Arc<[f32]>,
    key: u64,
}

impl AdapterScales {
    /// One for each adapter that the engine has loaded, in their order.
    pub fn new(scales: &[f32]) -> Self {
        let bytes: Vec<_> = scales.iter().flat_map(|it| it.to_le_bytes()).collect();
        let digest = Sha256::digest([b"adapters", &bytes[..]].concat());
        Self {
            scales: scales.into(),
            key: digest.first_chunk().map_or(1, |it| u64::from_le_bytes(*it)),
        }
    }

    pub fn scales(&self) -> &[f32] {
        &self.scales
    }

    /// It marks cached cells, which are only good under the same scales.
    pub(crate) fn key(&self) -> u64 {
        self.key
    }
}
