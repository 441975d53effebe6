//! Tensors of f32, from any of the three formats that frames carry.

use half::f16;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::NodeError;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TensorFormat {
    #[default]
    Tensor,
    Numpy,
    Json,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Tensor {
    pub shape: Vec<usize>,
    /// In row-major order.
    pub values: Vec<f32>,
    #[serde(default)]
    pub metadata: Value,
}

impl Tensor {
    pub fn vector(values: Vec<f32>, metadata: Value) -> Self {
        Self {
            shape: vec![values.len()],
            values,
            metadata,
        }
    }

    /// `dtype` is a NumPy name.
    pub fn from_bytes(
        bytes: &[u8],
        dtype: &str,
        shape: Vec<usize>,
        metadata: Value,
    ) -> Result<Self, NodeError> {
        fn decoded<const N: usize>(bytes: &[u8], read: fn([u8; N]) -> f32) -> Option<Vec<f32>> {
            let (values, rest) = bytes.as_chunks();
            rest.is_empty()
                .then(|| values.iter().copied().map(read).collect())
        }

        let values = match dtype {
            "float32" | "<f4" | "f4" => decoded(bytes, f32::from_le_bytes),
            "float64" | "<f8" | "f8" => decoded(bytes, |value| f64::from_le_bytes(value) as f32),
            "float16" | "<f2" | "f2" => decoded(bytes, |value| f16::from_le_bytes(value).into()),
            _ => {
                return Err(NodeError::input(format!(
                    "the tensor's dtype is {dtype}; use float32, float64 or float16"
                )));
            }
        };
        let values = values.ok_or_else(|| {
            NodeError::input(format!(
                "the tensor's shape is {shape:?}, but its {} bytes are no whole number of {dtype} values",
                bytes.len()
            ))
        })?;
        let tensor = Self {
            shape,
            values,
            metadata,
        };
        tensor.checked()
    }

    pub fn from_json(object: Map<String, Value>) -> Result<Self, NodeError> {
        serde_path_to_error::deserialize::<_, Self>(Value::Object(object))
            .map_err(|error| NodeError::input(format!("not a valid tensor: {error}")))?
            .checked()
    }

    fn checked(self) -> Result<Self, NodeError> {
        let count = (self.shape.iter()).try_fold(1usize, |count, &size| count.checked_mul(size));
        if count == Some(self.values.len()) {
            Ok(self)
        } else {
            Err(NodeError::input(format!(
                "the tensor's shape is {:?}, but its data holds {} values",
                self.shape,
                self.values.len()
            )))
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.values
            .iter()
            .flat_map(|value| value.to_le_bytes())
            .collect()
    }

    pub fn to_json(&self) -> Value {
        json!({
            "kind": "tensor",
            "shape": self.shape,
            "values": self.values,
            "metadata": self.metadata,
        })
    }
}
