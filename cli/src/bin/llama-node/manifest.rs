//! The nodes of a pipeline manifest.

use std::path::Path;

use serde_json::Value;

use crate::error::{CliError, Result};
use crate::text_file;

const OUR_PREFIX: &str = "llamacpp";

pub struct ManifestNode {
    pub id: String,
    pub node_type: String,
    /// The node as the manifest has it.
    pub entry: Value,
}

impl ManifestNode {
    pub fn is_ours(&self) -> bool {
        self.node_type.to_lowercase().starts_with(OUR_PREFIX)
    }
}

pub fn read(path: &Path) -> Result<Vec<ManifestNode>> {
    let invalid = |cause: String| CliError::file(path, cause);
    let manifest: Value = serde_json::from_str(&text_file::read(path)?)
        .map_err(|error| invalid(format!("it is not valid JSON: {error}")))?;
    let nodes = manifest["nodes"].as_array();
    let nodes = nodes.ok_or_else(|| invalid("it has no list of \"nodes\"".into()))?;
    let node = |(index, entry): (usize, &Value)| {
        let id = (entry["id"].as_str()).map_or_else(|| format!("nodes[{index}]"), str::to_owned);
        let node_type = entry["node_type"].as_str();
        let node_type = node_type.ok_or_else(|| invalid(format!("{id} has no \"node_type\"")))?;
        Ok(ManifestNode {
            id,
            node_type: node_type.to_owned(),
            entry: entry.clone(),
        })
    };
    nodes.iter().enumerate().map(node).collect()
}

/// The outcome of a command that looked at `count` nodes of this plugin.
pub fn verdict(path: &Path, count: usize, refused: usize) -> Result<()> {
    match (count, refused) {
        (0, _) => Err(CliError::file(path, "it has no node of this plugin")),
        (_, 0) => Ok(()),
        _ => Err(CliError::file(
            path,
            format!("{refused} of {count} nodes would be refused"),
        )),
    }
}
