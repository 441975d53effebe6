//! `llama-node plan`: the memory that a manifest's nodes would take, without loading their weights.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::Result;
use crate::manifest::{self, ManifestNode};
use crate::reports;

#[derive(clap::Args)]
pub struct Plan {
    /// A pipeline manifest in JSON; - is standard input
    manifest: PathBuf,
    /// Print one JSON object, with sizes in bytes
    #[arg(long)]
    json: bool,
}

impl Plan {
    pub fn run(&self, plugin: &Path) -> Result<()> {
        let mut nodes = manifest::read(&self.manifest)?;
        nodes.retain(ManifestNode::is_ours);
        let plans = reports::plans(
            plugin,
            &nodes.iter().map(|node| node.entry.clone()).collect(),
        )?;
        let refused = plans
            .iter()
            .filter(|plan| plan["error"].is_string())
            .count();
        let named = nodes.iter().map(|node| node.id.clone()).zip(plans);
        if self.json {
            writeln!(io::stdout(), "{:#}", Value::Object(named.collect()))?;
        } else {
            for (id, plan) in named {
                print(&id, &plan)?;
            }
        }
        manifest::verdict(&self.manifest, nodes.len(), refused)
    }
}

fn print(id: &str, plan: &Value) -> io::Result<()> {
    if let Some(cause) = plan["error"].as_str() {
        return writeln!(io::stdout(), "{id}: {cause}");
    }
    let parallel =
        (plan.get("parallel")).map_or_else(String::new, |count| format!(", parallel {count}"));
    writeln!(
        io::stdout(),
        "{id}: {} layers offloaded{parallel}",
        plan["gpu_layers"]
    )?;
    print_devices(plan)
}

pub fn print_devices(plan: &Value) -> io::Result<()> {
    let mut out = io::stdout().lock();
    for device in plan["devices"].as_array().into_iter().flatten() {
        writeln!(out, "  {}", device["device"].as_str().unwrap_or_default())?;
        let parts = || device["planned"].as_object().into_iter().flatten();
        let total = Value::from(parts().filter_map(|(_, bytes)| bytes.as_u64()).sum::<u64>());
        let room = ["free", "other_engines"].map(|key| (key, &device[key]));
        for (name, bytes) in parts()
            .map(|(name, bytes)| (name.as_str(), bytes))
            .chain([("total", &total)])
            .chain(room)
        {
            if let Some(bytes) = bytes.as_f64() {
                writeln!(
                    out,
                    "    {:<21}{:>9.1} MiB",
                    name.replace('_', " "),
                    bytes / f64::from(1 << 20)
                )?;
            }
        }
    }
    Ok(())
}
