//! The `set_steering` command of the host's affect simulator.

use serde_json::{Map, Value};

use crate::nodes::NodeError;
use crate::nodes::frames::Command;

const LABELS: [&str; 3] = ["valence", "arousal", "dominance"];

/// `target_vad` times `alpha`, by label.
pub fn coefficients(command: &Command) -> Result<Map<String, Value>, NodeError> {
    let target: [f64; 3] = (command.argument("target_vad"))
        .and_then(|target| serde_json::from_value(target.clone()).ok())
        .ok_or_else(|| command.lacks("target_vad", "a list of three numbers"))?;
    let positional = || command.payload.get("args")?.get(1);
    let alpha = match command.payload.get("alpha").or_else(positional) {
        None | Some(Value::Null) => Some(1.0),
        Some(alpha) => alpha.as_f64(),
    };
    let alpha = alpha.ok_or_else(|| command.lacks("alpha", "a number"))?;
    let coefficient = |(label, value): (&str, f64)| (label.to_owned(), (value * alpha).into());
    Ok(LABELS.into_iter().zip(target).map(coefficient).collect())
}
