//! What was measured on one model.

use test_support::figures::median;

use crate::engines::{Engine, Load};
use crate::limits::{Limits, Sizes};

pub struct Results {
    pub model: String,
    pub sizes: Option<Sizes>,
    pub cases: Vec<Case>,
    /// The plugin's, and those with ggml's kernels.
    pub loads: Option<Vec<Vec<Load>>>,
}

impl Results {
    pub fn limit_ms(&self, case: &Case, limits: &Limits) -> Option<f64> {
        Some(limits.ms(self.sizes.as_ref()?, case.cached, case.tokens))
    }
}

pub struct Case {
    pub cached: usize,
    pub tokens: usize,
    pub times: Vec<(Engine, Vec<f64>)>,
}

impl Case {
    /// `Ggml` stands for the faster of its two settings.
    fn samples(&self, engine: Engine) -> Option<&[f64]> {
        let is_meant =
            |it: Engine| it == engine || (engine, it) == (Engine::Ggml, Engine::GgmlFlash);
        let meant = self
            .times
            .iter()
            .filter(|(it, _)| is_meant(*it))
            .map(|(_, samples)| &samples[..]);
        meant.min_by(|a, b| median(a).total_cmp(&median(b)))
    }

    pub fn ms(&self, engine: Engine) -> Option<f64> {
        self.samples(engine).map(median)
    }

    /// How many times as fast `ours` is: the median over the rounds.
    pub fn ratio(&self, ours: Engine, other: Engine) -> Option<f64> {
        Some(median_ratio(self.samples(other)?, self.samples(ours)?))
    }
}

pub fn median_ratio(above: &[f64], below: &[f64]) -> f64 {
    median(
        &above
            .iter()
            .zip(below)
            .map(|(a, b)| a / b)
            .collect::<Vec<_>>(),
    )
}
