//! `llama-node check`: validates a manifest's params as the host would, without loading a model.

use std::io::{self, Write};
use std::path::PathBuf;

use llama_node::{HostError, Plugin};
use serde_json::Value;

use crate::error::{CliError, Result};
use crate::manifest;
use crate::model::{GENERATION, STEER};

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
        let mut out = io::stdout().lock();
        let (mut checked, mut failed) = (0, 0);
        for node in manifest::read(&self.manifest)? {
            let (id, node_type) = (&node.id, node.node_type.as_str());
            if !node.is_ours() {
                writeln!(
                    out,
                    "{id}: skipped, {node_type} is not a node of this plugin"
                )?;
                continue;
            }
            checked += 1;
            match self.validate(plugin, node_type, &node.entry["params"]) {
                Ok(()) => writeln!(out, "{id}: ok")?,
                Err(cause) => {
                    failed += 1;
                    writeln!(out, "{id}: {cause}")?;
                }
            }
            if [GENERATION, STEER].contains(&node_type) && node.entry["fast_path"] != true {
                writeln!(
                    out,
                    "{id}: note: without \"fast_path\": true the host ends a turn after 30 s"
                )?;
            }
        }
        manifest::verdict(&self.manifest, checked, failed)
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
