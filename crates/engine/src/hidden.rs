//! Taps and steering: what a decode reads from, and adds to, the outputs of the model's blocks.

use std::ops::Range;
use std::sync::Arc;

use sha2::{Digest, Sha256};

/// What is added to the hidden state, per block.
#[derive(Debug)]
pub struct Steering {
    deltas: Vec<(usize, Vec<f32>)>,
    pub whole_prompt: bool,
    key: u64,
}

impl Steering {
    /// Each block, and the vector to add to its output.
    pub fn deltas(&self) -> &[(usize, Vec<f32>)] {
        &self.deltas
    }

    /// Equal for equal deltas. It marks cached cells, which are only good under the same steering.
    pub fn key(&self) -> u64 {
        self.key
    }

    /// `None` when every delta is zero, so that such a turn is exactly a plain one.
    pub fn new(mut deltas: Vec<(usize, Vec<f32>)>, whole_prompt: bool) -> Option<Arc<Self>> {
        deltas.retain(|(_, delta)| delta.iter().any(|&value| value != 0.0));
        let mut digest = Sha256::new();
        for (block, delta) in &deltas {
            digest.update((*block as u64).to_le_bytes());
            delta
                .iter()
                .for_each(|value| digest.update(value.to_le_bytes()));
        }
        let key = u64::from_le_bytes(*digest.finalize().first_chunk()?);
        (!deltas.is_empty()).then(|| {
            Arc::new(Self {
                deltas,
                whole_prompt,
                key,
            })
        })
    }
}

#[derive(Debug, Clone)]
pub struct TapPlan {
    pub blocks: Vec<usize>,
    /// 0 taps the input only.
    pub every: usize,
}

/// The model fills in `values`.
pub struct Tap {
    pub row: usize,
    pub block: usize,
    pub values: Vec<f32>,
}

/// The work on hidden states for one decode.
#[derive(Default)]
pub struct HiddenWork {
    /// Rows of the batch, and what is added to them.
    pub steered: Vec<(Range<usize>, Arc<Steering>)>,
    pub taps: Vec<Tap>,
}
