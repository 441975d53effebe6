//! `llama-node vector`: example sentences in, a control-vector GGUF out.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use llama_node::Plugin;
use serde_json::json;

use crate::error::{CliError, Result};
use crate::model::{ACTIVATION, Params, ask, info, no_tensor, tensor_values};
use crate::text_file::read_lines;

#[derive(clap::Args)]
pub struct Vector {
    /// A GGUF file, or a hub reference such as hf:owner/repo:Q4_K_M
    model: String,
    /// Examples of what to steer towards, one on each line
    #[arg(long, value_name = "FILE")]
    positive: PathBuf,
    /// Examples of what to steer away from, one on each line
    #[arg(long, value_name = "FILE")]
    negative: PathBuf,
    /// The GGUF file to write
    #[arg(short, long, value_name = "FILE")]
    out: PathBuf,
    /// Zero-based blocks; negative ones count from the end [default: the middle one]
    #[arg(
        short,
        long,
        value_name = "N,N",
        value_delimiter = ',',
        allow_negative_numbers = true
    )]
    layers: Vec<i64>,
    /// How the direction is found
    #[arg(long, default_value = "mean_diff", value_parser = ["mean_diff", "pca"])]
    method: String,
    /// Scale each direction to length 1 [default: keep the distance between the two groups]
    #[arg(long)]
    normalize: bool,
    #[command(flatten)]
    params: Params,
}

impl Vector {
    pub fn run(&self, plugin: &Plugin) -> Result<()> {
        let examples = json!({
            "label": self.out.file_stem().unwrap_or_default().to_string_lossy(),
            "positive": read_lines(&self.positive)?,
            "negative": read_lines(&self.negative)?,
            "method": self.method,
        });
        self.refuse_to_replace_other_files()?;
        let start = |layers: &[i64]| {
            let params = json!({
                "model_path": self.model,
                "layers": layers,
                "normalize": self.normalize,
                "tensor_format": "json",
            });
            self.params.start(plugin, ACTIVATION, params)
        };

        // The first node keeps the model loaded for the second.
        let probe = start(&[0])?;
        let model = info(&probe)?;
        let node = if self.layers.is_empty() {
            start(&[model["layers"].as_i64().unwrap_or_default() / 2])?
        } else {
            start(&self.layers)?
        };

        let mut directions = BTreeMap::new();
        for tensor in ask(&node, examples)? {
            let layer = tensor["metadata"]["layer"].as_u64().ok_or_else(no_tensor)?;
            if layer == 0 {
                return Err(CliError::Failed(
                    "a control-vector file cannot hold layer 0; choose later layers".into(),
                ));
            }
            directions.insert(layer, tensor_values(&tensor)?);
        }
        if directions.is_empty() {
            return Err(no_tensor());
        }
        let architecture = model["architecture"].as_str().unwrap_or_default();
        write_whole(
            &self.out,
            &files::encode_control_vector(architecture, &directions),
        )
        .map_err(|error| CliError::file(&self.out, error))?;

        let mut out = io::stdout().lock();
        for (layer, values) in &directions {
            let length = values.iter().map(|value| value * value).sum::<f32>().sqrt();
            writeln!(
                out,
                "layer {layer}: {} values, length {length:.2}",
                values.len()
            )?;
        }
        Ok(writeln!(out, "wrote {}", self.out.display())?)
    }

    /// A slip of the shell's completion must not cost a model or the examples.
    fn refuse_to_replace_other_files(&self) -> Result<()> {
        let holds_data = self.out.metadata().is_ok_and(|file| file.len() > 0);
        if holds_data && !files::is_control_vector(&self.out) {
            let cause = "it exists and is not a control vector; choose another name";
            return Err(CliError::file(&self.out, cause));
        }
        Ok(())
    }
}

fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut part = builder.tempfile_in(path.parent().unwrap_or(&path))?;
    part.write_all(bytes)?;
    part.persist(path)?;
    Ok(())
}
