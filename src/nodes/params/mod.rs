//! Reads params against the JSON Schema of their type, so that one definition gives the
//! validation, the editor schema and the reference page.

mod describe;
mod validate;

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::NodeError;

pub use describe::{abridged, allowed};

/// Other spellings of a node's params, and the param that each one means.
pub const ALIASES: [(&str, &str); 5] = [
    ("n_ctx", "context_size"),
    ("n_batch", "batch_size"),
    ("normalize", "l2_normalize"),
    ("layer_norm", "layer_norm_value"),
    (NEWER_MAX_TOKENS, "max_tokens"),
];
/// The length of [`ALIASES`] is part of its released type.
const MORE_ALIASES: [(&str, &str); 1] = [("thinking_budget_tokens", "reasoning_budget")];
/// Unlike the other aliases it wins, since clients send the older name only for older servers.
const NEWER_MAX_TOKENS: &str = "max_completion_tokens";

pub(crate) fn aliases() -> impl Iterator<Item = (&'static str, &'static str)> {
    ALIASES.into_iter().chain(MORE_ALIASES)
}

/// The schema of `T`, with nothing left to look up.
pub fn schema_of<T: JsonSchema>() -> Value {
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<T>().into()
}

/// Reads a node's params or a part of its input. `null` means the default, and an unknown key
/// is a warning.
pub fn parse<T: JsonSchema + DeserializeOwned>(params: Value) -> Result<T, NodeError> {
    let schema = schema_of::<T>();
    let mut params = Value::Object(normalized(params, &schema)?);
    let mut warnings = Vec::new();
    validate::check(&mut params, &schema, "", &mut warnings).map_err(NodeError::params)?;
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    serde_path_to_error::deserialize(params).map_err(NodeError::params)
}

/// The params as an object, without the host's own keys and with aliases resolved.
pub fn normalized(params: Value, schema: &Value) -> Result<Map<String, Value>, NodeError> {
    let mut params = match params {
        Value::Object(params) => params,
        Value::Null => Map::new(),
        other => {
            let message = format!("params must be an object, not {}", abridged(&other));
            return Err(NodeError::params(message));
        }
    };
    params.retain(|key, _| !key.starts_with("__python_"));
    for (alias, name) in aliases() {
        if schema["properties"].get(name).is_some()
            && let Some(value) = params.shift_remove(alias)
        {
            if alias == NEWER_MAX_TOKENS && !value.is_null() {
                params.shift_remove(name);
            }
            params.entry(name).or_insert(value);
        }
    }
    Ok(params)
}
