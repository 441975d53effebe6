//! One line of the results: the plugin's samples, paired with a baseline's.

use serde::{Deserialize, Serialize};

pub const SERVER: &str = "llama-server";

/// What the samples are, and so which way their ratio goes.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Measure {
    Wait,
    TokenRate,
    TextRate,
    /// A time that is expected to be a multiple of the baseline's.
    Delay,
    Memory,
    Callers,
}

impl Measure {
    pub fn unit(self) -> &'static str {
        match self {
            Self::Wait | Self::Delay => "ms",
            Self::TokenRate => "tokens/s",
            Self::TextRate => "texts/s",
            Self::Memory => "MiB",
            Self::Callers => "callers",
        }
    }

    pub fn comparison(self) -> &'static str {
        match self {
            Self::Wait | Self::TokenRate | Self::TextRate => "as fast",
            Self::Delay => "as long",
            Self::Memory => "as much",
            Self::Callers => "as many",
        }
    }

    pub fn is_cost(self) -> bool {
        matches!(self, Self::Delay | Self::Memory)
    }

    fn ratio(self, plugin: f64, baseline: f64) -> f64 {
        match self {
            Self::Wait => baseline / plugin,
            _ => plugin / baseline,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Row {
    pub label: String,
    pub measure: Measure,
    pub plugin: Vec<f64>,
    pub baseline_name: String,
    pub baseline: Vec<f64>,
    /// The least ratio wanted, or the most for a cost.
    pub target: Option<f64>,
    /// The runs that a count of callers was found from.
    pub curves: Vec<Curve>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Curve {
    pub name: String,
    pub points: Vec<Point>,
}

/// The times are those to a first clause.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Point {
    pub callers: usize,
    pub median_ms: f64,
    pub p95_ms: f64,
    pub replies: usize,
    pub late: usize,
    pub dry: usize,
    pub is_served: bool,
}

impl Row {
    /// A row that still needs [`Self::against`].
    pub fn new(label: &str, measure: Measure, plugin: &[f64]) -> Self {
        Self {
            label: label.to_owned(),
            measure,
            plugin: plugin.to_vec(),
            baseline_name: String::new(),
            baseline: Vec::new(),
            target: None,
            curves: Vec::new(),
        }
    }

    pub fn against(&self, name: &str, baseline: &[f64]) -> Self {
        assert_eq!(self.plugin.len(), baseline.len());
        Self {
            baseline_name: name.to_owned(),
            baseline: baseline.to_vec(),
            ..self.clone()
        }
    }

    pub fn target(mut self, ratio: f64) -> Self {
        self.target = Some(ratio);
        self
    }

    pub fn extend(&mut self, more: Self) {
        self.plugin.extend(more.plugin);
        self.baseline.extend(more.baseline);
    }

    /// One for each pair of samples, which were taken one after the other.
    pub fn ratios(&self) -> Vec<f64> {
        let pairs = self.plugin.iter().zip(&self.baseline);
        pairs.map(|(&a, &b)| self.measure.ratio(a, b)).collect()
    }
}
