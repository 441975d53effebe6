//! `llama-node doctor`: what the plugin finds on this machine, and in a model.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use llama_node::Plugin;
use serde_json::{Value, json};

use crate::error::{CliError, Result};
use crate::model::{EMBEDDING, GENERATION, Params, info};
use crate::{plan, reports};

const GIBIBYTE: f64 = (1u64 << 30) as f64;

#[derive(clap::Args)]
pub struct Doctor {
    /// A GGUF file or hub reference to load and describe
    model: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    params: Params,
}

impl Doctor {
    pub fn run(&self, plugin: &Plugin, path: &Path) -> Result<()> {
        let mut report = reports::devices(path)?;
        report["plugin"] = path.to_string_lossy().into();
        report["node_types"] = plugin.node_types().into();
        // The machine is worth showing also when the model fails to load.
        let model = (self.model.as_deref()).map(|model| self.model_report(plugin, model));
        if let Some(Ok(model)) = &model {
            report["model"] = model.clone();
        }
        if self.json {
            writeln!(io::stdout(), "{report:#}")?
        } else {
            print(&report)?
        }
        model.transpose()?;
        if report["cpu_variant"].is_string() {
            Ok(())
        } else {
            Err(CliError::Failed(
                "the plugin has no working back end".into(),
            ))
        }
    }

    fn model_report(&self, plugin: &Plugin, model: &str) -> Result<Value> {
        let start =
            |node_type| (self.params).start(plugin, node_type, json!({"model_path": model}));
        match start(GENERATION) {
            Ok(node) => info(&node),
            // An encoder cannot generate. If it cannot embed either, the first cause is the news.
            Err(refusal) => {
                let Ok(node) = start(EMBEDDING) else {
                    return Err(refusal);
                };
                let mut report = info(&node)?;
                report["cannot_generate"] = refusal.to_string().into();
                Ok(report)
            }
        }
    }
}

fn print(report: &Value) -> io::Result<()> {
    let list = |key: &str| report[key].as_array().into_iter().flatten();
    for key in ["plugin", "node_types", "cpu_variant", "kernels", "threads"] {
        row(key, plain(&report[key]))?;
    }
    for device in list("devices") {
        let [name, description] = ["name", "description"].map(|key| plain(&device[key]));
        let [free, total] = ["memory_free", "memory_total"]
            .map(|key| device[key].as_f64().unwrap_or_default() / GIBIBYTE);
        row(
            "device",
            format!("{name}: {description}, {free:.1} of {total:.1} GiB free"),
        )?;
    }
    for note in list("notes") {
        row("note", plain(note))?;
    }
    if let Some(model) = report["model"].as_object() {
        writeln!(io::stdout())?;
        for (key, value) in model
            .iter()
            .filter(|(key, _)| !["kind", "memory"].contains(&key.as_str()))
        {
            row(key, plain(value))?;
        }
        plan::print_devices(&report["model"]["memory"])?;
    }
    Ok(())
}

fn row(key: &str, value: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{:<17}{value}", key.replace('_', " ") + " ")
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => "none".to_owned(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}
