//! The samplers that a turn's params ask for, in their order.

use engine::NativeError;

use super::Sampling;
use crate::ffi::{Chain, Stage};
use crate::model::Vocab;

/// The recent tokens that each penalty looks at; 0 if it is off.
#[derive(Clone, Copy)]
pub struct Windows {
    pub penalties: usize,
    pub dry: usize,
}

pub fn chain_for(
    sampling: &Sampling,
    vocab: &Vocab,
    windows: Windows,
) -> Result<Chain, NativeError> {
    let mut stages = Vec::new();
    if windows.penalties > 0 {
        stages.push(Stage::Penalties {
            window: windows.penalties,
            repeat: sampling.repeat_penalty as f32,
            frequency: sampling.frequency_penalty as f32,
            presence: sampling.presence_penalty as f32,
        });
    }
    if windows.dry > 0 {
        stages.push(Stage::Dry {
            window: windows.dry,
            multiplier: sampling.dry_multiplier as f32,
            base: sampling.dry_base as f32,
            allowed_length: sampling.dry_allowed_length,
            breakers: &sampling.dry_sequence_breakers,
        });
    }
    let temperature = sampling.temperature as f32;
    if temperature < f32::EPSILON {
        stages.push(Stage::Greedy);
    } else if sampling.mirostat > 0 {
        stages.push(Stage::Temperature(temperature));
        stages.push(Stage::Mirostat {
            version: sampling.mirostat,
            tau: sampling.mirostat_tau as f32,
            eta: sampling.mirostat_eta as f32,
        });
    } else {
        stages.extend([
            Stage::TopK(sampling.top_k),
            Stage::Typical(sampling.typical_p as f32),
            Stage::TopP(sampling.top_p as f32),
            Stage::MinP(sampling.min_p as f32),
            Stage::Xtc {
                chance: sampling.xtc_probability as f32,
                threshold: sampling.xtc_threshold as f32,
            },
            Stage::Temperature(temperature),
            Stage::Random,
        ]);
    }
    Chain::new(&vocab.raw, &stages, sampling.seed())
}
