//! The steering node's params.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::nodes::encoding::StatePooling;
use crate::nodes::encoding::direction::ExampleTexts;
use crate::nodes::generation::GenerationParams;
use crate::nodes::{NodeError, params};

const DEFAULT_LAYER_NORM: f64 = 14.7;
const DEFAULT_MAX_COEFFICIENT: f64 = 1.0;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct SteerParams {
    /// Where vectors that name no layer are added: 21 by default. A negative one counts from the
    /// end.
    pub layer: Option<i32>,
    /// The factor on every vector. `"auto"` is each layer's typical norm. Alias: `layer_norm`.
    #[serde(default = "default_layer_norm")]
    pub layer_norm_value: LayerNorm,
    /// Coefficients are clamped to ± this.
    #[serde(default = "default_max_coefficient")]
    #[schemars(range(min = 0, max = 1_000_000))]
    pub max_coefficient: f64,
    /// The labelled vectors.
    #[serde(default)]
    pub vectors: Vec<VectorParams>,
    /// `"response"` steers from the prompt's last token on, and `"all"` the whole prompt too.
    #[serde(default)]
    pub apply_to: ApplyTo,
    /// Generation params may also stand in here. One at the top level wins.
    pub generation: Option<Map<String, Value>>,
    #[serde(flatten)]
    pub talking: GenerationParams,
}

fn default_layer_norm() -> LayerNorm {
    LayerNorm::Fixed(DEFAULT_LAYER_NORM)
}

fn default_max_coefficient() -> f64 {
    DEFAULT_MAX_COEFFICIENT
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum LayerNorm {
    Fixed(#[schemars(range(min = 0, max = 1_000_000))] f64),
    Measured(Auto),
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Auto {
    Auto,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ApplyTo {
    #[default]
    Response,
    All,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct VectorParams {
    /// The name by which coefficients and tensors refer to the vector.
    #[schemars(length(min = 1, max = 256))]
    pub label: String,
    /// The coefficient until an input changes it.
    #[serde(default)]
    pub coefficient: f64,
    /// The vector's own layer. Of a control-vector file, only this layer is used.
    pub layer: Option<i32>,
    /// The vector itself.
    pub values: Option<Vec<f32>>,
    /// A control-vector GGUF or a `.npy` file.
    pub path: Option<String>,
    #[serde(flatten)]
    pub examples: ExampleTexts,
    /// How each example's states become one vector.
    #[serde(default)]
    pub pooling: StatePooling,
}

impl VectorParams {
    pub fn source_count(&self) -> usize {
        let sources = [
            self.values.is_some(),
            self.path.is_some(),
            self.examples.are_given(),
        ];
        sources.into_iter().filter(|&is_given| is_given).count()
    }
}

/// A Json input that makes a vector from examples.
#[derive(Deserialize, JsonSchema)]
pub struct ExamplesInput {
    #[schemars(length(min = 1, max = 256))]
    pub label: String,
    pub layer: Option<i32>,
    #[serde(flatten)]
    pub examples: ExampleTexts,
    #[serde(default)]
    pub pooling: StatePooling,
}

impl SteerParams {
    pub fn read(given: Value) -> Result<Self, NodeError> {
        let schema = params::schema_of::<Self>();
        let mut given = params::normalized(given, &schema)?;
        if let Some(nested) = given.get_mut("generation").filter(|it| it.is_object()) {
            for (key, value) in params::normalized(nested.take(), &schema)? {
                if given.get(&key).is_none_or(Value::is_null) {
                    given.insert(key, value);
                }
            }
        }
        let params: Self = params::parse(given.into())?;
        params.talking.check()?;
        for (index, vector) in params.vectors.iter().enumerate() {
            let fault = if params.vectors[..index]
                .iter()
                .any(|it| it.label == vector.label)
            {
                format!("the label {:?} is used twice", vector.label)
            } else if vector.source_count() > 1 {
                "give one source: `values`, `path`, or `positive` and `negative`".into()
            } else {
                continue;
            };
            return Err(NodeError::params(fault).about(&format!("vectors[{index}]")));
        }
        Ok(params)
    }
}
