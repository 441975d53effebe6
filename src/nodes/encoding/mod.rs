//! What the nodes that use the encoder share: reading their Json, and asking the engine.

pub mod direction;

use std::time::Instant;

use engine::Interrupt;
use engine::encoding::{Pooling, Request, Text};
use llama::{Encoder, check_length};
use ndarray::{Array2, ArrayViewMut1};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::common::Loaded;
use super::frames::{Command, Output};
use super::prompting::check_bytes;
use super::stats::{Metrics, Served};
use super::{NodeError, params};
use crate::nodes::ErrorCode;

pub const DEFAULT_LAYER: i32 = 21;

/// The default of a param that is on.
pub fn yes() -> bool {
    true
}

/// How the states of a layer are pooled. Metadata spells these as they are written here.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum StatePooling {
    #[default]
    LastToken,
    Mean,
    FirstToken,
    None,
}

impl From<StatePooling> for Pooling {
    fn from(pooling: StatePooling) -> Self {
        match pooling {
            StatePooling::LastToken => Self::Last,
            StatePooling::Mean => Self::Mean,
            StatePooling::FirstToken => Self::First,
            StatePooling::None => Self::None,
        }
    }
}

pub fn handle_command(
    loaded: &Loaded,
    command: &Command,
    output: &mut Output,
) -> Result<(), NodeError> {
    // The host has already dropped the call that a barge-in means.
    if command.name != "barge_in" {
        output.emit(loaded.answer(command, &[])?);
    }
    Ok(())
}

/// Reads a Json input. Upstream nodes add keys of their own, so unknown ones draw no warning.
pub fn parse_input<T: JsonSchema + DeserializeOwned>(
    mut input: Map<String, Value>,
) -> Result<T, NodeError> {
    let schema = params::schema_of::<T>();
    input.retain(|key, _| schema["properties"].get(key).is_some());
    params::parse(input.into()).map_err(|error| NodeError::input(error.message))
}

pub fn check_not_empty(text: &str) -> Result<&str, NodeError> {
    if text.is_empty() {
        Err(NodeError::input("the text is empty"))
    } else {
        Ok(text)
    }
}

/// The text as it stands, between the model's own special tokens.
pub fn plain_text(loaded: &Loaded, text: &str) -> Result<Text, NodeError> {
    check_bytes(text.len(), loaded.settings.context_size)?;
    let tokens = loaded.model.vocab.tokenize_plain(text, true)?;
    check_length(tokens.len(), loaded.settings.context_size)?;
    Ok(tokens.into())
}

/// Converts each item of the list `name`, and says in an error which one failed.
pub fn each_item<Item, T>(
    name: &str,
    items: &[Item],
    convert: impl Fn(&Item) -> Result<T, NodeError>,
) -> Result<Vec<T>, NodeError> {
    let convert =
        |(index, item)| convert(item).map_err(|error| error.about(&format!("{name}[{index}]")));
    items.iter().enumerate().map(convert).collect()
}

/// As [`each_item`], for texts that must not be empty.
pub fn each_text<T>(
    name: &str,
    texts: &[String],
    convert: impl Fn(&str) -> Result<T, NodeError>,
) -> Result<Vec<T>, NodeError> {
    each_item(name, texts, |text| convert(check_not_empty(text)?))
}

/// One matrix for each source of the request.
pub fn encode(
    encoder: &Encoder,
    request: Request,
    interrupt: &Interrupt,
) -> Result<Vec<Array2<f32>>, NodeError> {
    let interrupted = || ErrorCode::Interrupted.error("the call was abandoned");
    let prompt_tokens = request.texts.iter().map(|text| text.tokens.len()).sum();
    let start = Instant::now();
    let encoded = encoder
        .encode_timed(request, interrupt)?
        .ok_or_else(interrupted)?;
    Metrics::of(&encoder.load).record(&Served {
        queue_time: encoded.queue_time,
        first_token: Some(start.elapsed()),
        prompt_tokens,
        ..Served::default()
    });
    Ok(encoded.states)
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
