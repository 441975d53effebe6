//! `llama-node doctor`: what the plugin finds on this machine, and in a model.

use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::Path;

use llama_node::Plugin;
use serde_json::{Value, json};

use crate::error::{CliError, Result};
use crate::model::{EMBEDDING, GENERATION, Params, info};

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
        let mut report = machine_report(path)?;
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

fn machine_report(path: &Path) -> Result<Value> {
    type Devices = unsafe extern "C" fn() -> *const c_char;
    let foreign = |cause| CliError::file(path, format!("it is not the llama-cpp plugin: {cause}"));
    // SAFETY: the file is open already, and stays so. The plugin's function has this signature,
    // and its text is valid until this thread's next call.
    let text = unsafe {
        let library = ManuallyDrop::new(libloading::Library::new(path).map_err(foreign)?);
        let devices = library.get::<Devices>(b"llama_cpp_plugin_devices\0");
        let text = devices.map_err(foreign)?();
        (!text.is_null()).then(|| CStr::from_ptr(text))
    };
    text.and_then(|text| serde_json::from_slice(text.to_bytes()).ok())
        .filter(Value::is_object)
        .ok_or_else(|| CliError::file(path, "it gave no report on its devices"))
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
        for (key, value) in model.iter().filter(|(key, _)| *key != "kind") {
            row(key, plain(value))?;
        }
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
