//! `llama-node check`: validates a manifest's params as the host would, without loading a model.

use std::io::{self, Write};
use std::path::PathBuf;

use llama_node::{HostError, Plugin};
use serde_json::Value;

use crate::error::{CliError, Result};
use crate::model::{GENERATION, STEER};
use crate::text_file;

const OUR_PREFIX: &str = "llamacpp";

#[derive(clap::Args)]
pub struct Check {
    /// A pipeline manifest in JSON; - is standard input
    manifest: PathBuf,
    /// Also load each model, which finds missing files and layers that a model lacks
    #[arg(long)]
    load: bool,
}

impl Check {
    pub fn run(&self, plugin: &Plugin) -> Result<()> {
        let invalid = |cause: String| CliError::file(&self.manifest, cause);
        let manifest: Value = serde_json::from_str(&text_file::read(&self.manifest)?)
            .map_err(|error| invalid(format!("it is not valid JSON: {error}")))?;
        let nodes = manifest["nodes"].as_array();
        let nodes = nodes.ok_or_else(|| invalid("it has no list of \"nodes\"".into()))?;

        let mut out = io::stdout().lock();
        let (mut checked, mut failed) = (0, 0);
        for (index, node) in nodes.iter().enumerate() {
            let id = (node["id"].as_str()).map_or_else(|| format!("nodes[{index}]"), str::to_owned);
            let node_type = node["node_type"].as_str();
            let node_type =
                node_type.ok_or_else(|| invalid(format!("{id} has no \"node_type\"")))?;
            if !node_type.to_lowercase().starts_with(OUR_PREFIX) {
                writeln!(
                    out,
                    "{id}: skipped, {node_type} is not a node of this plugin"
                )?;
                continue;
            }
            checked += 1;
            match self.validate(plugin, node_type, &node["params"]) {
                Ok(()) => writeln!(out, "{id}: ok")?,
                Err(cause) => {
                    failed += 1;
                    writeln!(out, "{id}: {cause}")?;
                }
            }
            if [GENERATION, STEER].contains(&node_type) && node["fast_path"] != true {
                writeln!(
                    out,
                    "{id}: note: without \"fast_path\": true the host ends a turn after 30 s"
                )?;
            }
        }
        match (checked, failed) {
            (0, _) => Err(invalid("it has no node of this plugin".into())),
            (_, 0) => Ok(()),
            _ => Err(invalid(format!(
                "{failed} of {checked} nodes would be refused"
            ))),
        }
    }

    fn validate(&self, plugin: &Plugin, node_type: &str, params: &Value) -> Result<()> {
        match plugin.create(node_type, params) {
            Ok(node) if self.load => Ok(node.initialize()?),
            Ok(_) => Ok(()),
            Err(error @ HostError::UnknownNodeType(_)) => {
                let known = plugin.node_types().join(", ");
                Err(CliError::Failed(format!("{error}; it has {known}")))
            }
            Err(error) => Err(error.into()),
        }
    }
}
