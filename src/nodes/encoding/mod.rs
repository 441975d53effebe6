//! What the nodes that use the encoder share: reading their Json, and asking the engine.

pub mod direction;

use ndarray::{Array2, ArrayViewMut1};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{NodeError, params};
use crate::engine::Interrupt;
use crate::engine::encoder::{Encoder, Request};

/// Reads a Json input. Upstream nodes add keys of their own, so unknown ones draw no warning.
pub fn parse_input<T: JsonSchema + DeserializeOwned>(
    mut input: Map<String, Value>,
) -> Result<T, NodeError> {
    let schema = params::schema_of::<T>();
    input.retain(|key, _| schema["properties"].get(key).is_some());
    params::parse(input.into()).map_err(|error| NodeError::input(error.message))
}

pub fn check_not_empty(text: &str) -> Result<&str, NodeError> {
    match text.is_empty() {
        true => Err(NodeError::input("the text is empty")),
        false => Ok(text),
    }
}

/// Converts each text of the list `name`, and says in an error which one failed.
pub fn each_text<T>(
    name: &str,
    texts: &[String],
    convert: impl Fn(&str) -> Result<T, NodeError>,
) -> Result<Vec<T>, NodeError> {
    let convert = |(index, text): (usize, &String)| {
        (check_not_empty(text).and_then(&convert))
            .map_err(|error| error.about(&format!("{name}[{index}]")))
    };
    texts.iter().enumerate().map(convert).collect()
}

/// One matrix for each source of the request.
pub fn encode(
    encoder: &Encoder,
    request: Request,
    interrupt: &Interrupt,
) -> Result<Vec<Array2<f32>>, NodeError> {
    let interrupted = || NodeError::new("interrupted", "the call was abandoned");
    encoder.encode(request, interrupt)?.ok_or_else(interrupted)
}

pub fn norm<'a>(values: impl IntoIterator<Item = &'a f32>) -> f32 {
    let squares = values.into_iter().map(|&value| f64::from(value).powi(2));
    squares.sum::<f64>().sqrt() as f32
}

/// Scales the vector to length 1, unless it is zero.
pub fn normalize(mut vector: ArrayViewMut1<f32>) {
    let length = norm(&vector);
    if length > 0.0 {
        vector /= length;
    }
}
