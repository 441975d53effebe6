//! The direction in a layer's states that leads from one group of texts to another.

use engine::Interrupt;
use engine::encoding::{Pooling, Request, Source, Text};
use llama::Encoder;
use ndarray::{Array1, Array2, ArrayView2, Axis};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{each_text, encode};
use crate::nodes::NodeError;

const MAX_POWER_ITERATIONS: usize = 500;
const CONVERGED: f64 = 1e-12;
/// A difference this small beside the states themselves is rounding noise.
const MIN_RELATIVE_LENGTH: f64 = 1e-4;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    #[default]
    MeanDiff,
    Pca,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct ExampleTexts {
    /// Examples of what the vector points towards.
    pub positive: Option<Vec<String>>,
    /// Examples of what it points away from.
    pub negative: Option<Vec<String>>,
    /// The difference of the groups' means, or the first principal axis of the pairs' differences.
    pub method: Option<Method>,
}

impl ExampleTexts {
    pub fn are_given(&self) -> bool {
        self.positive.is_some() || self.negative.is_some()
    }
}

/// Two groups of tokenized texts.
pub struct Examples {
    texts: Vec<Text>,
    positive_count: usize,
    method: Method,
}

impl Examples {
    pub fn new(
        examples: &ExampleTexts,
        tokenize: impl Fn(&str) -> Result<Text, NodeError>,
    ) -> Result<Self, NodeError> {
        let positive = examples.positive.as_deref().unwrap_or_default();
        let negative = examples.negative.as_deref().unwrap_or_default();
        if positive.is_empty() || negative.is_empty() {
            return Err(NodeError::input(
                "a direction needs at least one text in `positive` and one in `negative`",
            ));
        }
        if positive == negative {
            return Err(no_difference());
        }
        let mut texts = each_text("positive", positive, &tokenize)?;
        texts.extend(each_text("negative", negative, &tokenize)?);
        Ok(Self {
            texts,
            positive_count: positive.len(),
            method: examples.method.unwrap_or_default(),
        })
    }

    pub fn longest(&self) -> usize {
        (self.texts.iter().map(|text| text.tokens.len()).max()).unwrap_or(0)
    }

    /// For each block, a vector as long as the distance between the groups along it.
    pub fn directions(
        self,
        encoder: &Encoder,
        blocks: &[usize],
        pooling: Pooling,
        interrupt: &Interrupt,
    ) -> Result<Vec<Array1<f32>>, NodeError> {
        if pooling == Pooling::None {
            return Err(NodeError::input(
                "a direction needs one state for each text, so `pooling` cannot be \"none\"",
            ));
        }
        let request = Request {
            texts: self.texts,
            sources: blocks.iter().copied().map(Source::Block).collect(),
            pooling,
        };
        let direction = |states: &Array2<f32>| {
            let states = states.mapv(f64::from);
            let (positive, negative) = states.view().split_at(Axis(0), self.positive_count);
            let direction = between(positive, negative, self.method).ok_or_else(no_difference)?;
            Ok(direction.mapv(|value| value as f32))
        };
        let states = encode(encoder, request, interrupt)?;
        states.iter().map(direction).collect()
    }
}

fn no_difference() -> NodeError {
    NodeError::input("the `positive` and `negative` texts give the same states, so no direction")
}

fn length(vector: &Array1<f64>) -> f64 {
    vector.dot(vector).sqrt()
}

fn between(
    positive: ArrayView2<f64>,
    negative: ArrayView2<f64>,
    method: Method,
) -> Option<Array1<f64>> {
    let centre = positive.mean_axis(Axis(0))?;
    let difference = &centre - &negative.mean_axis(Axis(0))?;
    if length(&difference) <= MIN_RELATIVE_LENGTH * length(&centre) {
        return None;
    }
    Some(match method {
        Method::MeanDiff => difference,
        Method::Pca => {
            let axis = principal_axis(&paired_differences(positive, negative), &difference);
            // This also turns the axis towards the positive texts.
            &axis * axis.dot(&difference)
        }
    })
}

/// Pairs the rows in order. The shorter group starts over.
fn paired_differences(positive: ArrayView2<f64>, negative: ArrayView2<f64>) -> Array2<f64> {
    let pairs = positive.nrows().max(negative.nrows());
    Array2::from_shape_fn((pairs, positive.ncols()), |(pair, column)| {
        positive[[pair % positive.nrows(), column]] - negative[[pair % negative.nrows(), column]]
    })
}

/// By power iteration. The rows are not centred: their mean is the very thing that is sought.
fn principal_axis(rows: &Array2<f64>, start: &Array1<f64>) -> Array1<f64> {
    let mut axis = start / length(start);
    for _ in 0..MAX_POWER_ITERATIONS {
        let next = rows.dot(&axis).dot(rows);
        let next = &next / length(&next).max(f64::MIN_POSITIVE);
        let change = 1.0 - next.dot(&axis);
        axis = next;
        if change < CONVERGED {
            break;
        }
    }
    axis
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn pca_follows_the_widest_spread_where_the_mean_does_not() {
        // The differences are (9, 0), (-3, 0) and (0, 3).
        let positive = array![[10.0, 1.0], [-2.0, 1.0], [1.0, 4.0]];
        let negative = array![[1.0, 1.0]];
        let found = |method| between(positive.view(), negative.view(), method).unwrap();
        assert_eq!(found(Method::MeanDiff), array![2.0, 1.0]);
        assert!(length(&(found(Method::Pca) - array![2.0, 0.0])) < 1e-5);
    }
}
