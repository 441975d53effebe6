//! `llama-node embed`: texts in, one line of JSON out for each.

use std::io::{self, Write};
use std::path::PathBuf;

use llama_node::Plugin;
use serde_json::json;

use crate::error::{CliError, Result};
use crate::model::{EMBEDDING, Params, ask, no_tensor, tensor_values};
use crate::text_file;

/// Enough to fill the node's batches, and few enough that output starts soon.
const TEXTS_PER_CALL: usize = 256;

#[derive(clap::Args)]
pub struct Embed {
    /// A GGUF file, or a hub reference such as hf:owner/repo:Q8_0
    model: String,
    /// The texts [default: the lines of --file]
    texts: Vec<String>,
    /// A file with one text on each line; - is standard input
    #[arg(short, long, default_value = "-", conflicts_with = "texts")]
    file: PathBuf,
    #[command(flatten)]
    params: Params,
}

impl Embed {
    pub fn run(self, plugin: &Plugin) -> Result<()> {
        let params = json!({"model_path": self.model, "tensor_format": "json"});
        let node = self.params.start(plugin, EMBEDDING, params)?;
        let texts = if self.texts.is_empty() {
            text_file::read_lines(&self.file)?
        } else {
            self.texts
        };

        let mut out = io::BufWriter::new(io::stdout().lock());
        for (index, texts) in texts.chunks(TEXTS_PER_CALL).enumerate() {
            let mut reply = ask(&node, json!({"texts": texts})).map_err(|error| match index {
                0 => error,
                _ => CliError::Failed(format!("after {} texts: {error}", index * TEXTS_PER_CALL)),
            })?;
            let values = tensor_values(&reply.pop().ok_or_else(no_tensor)?)?;
            for (text, row) in texts.iter().zip(values.chunks(values.len() / texts.len())) {
                // Going through `Value` would print each f32 with the digits of an f64.
                let row = serde_json::to_string(row).map_err(io::Error::from)?;
                writeln!(out, r#"{{"text":{},"embedding":{row}}}"#, json!(text))?;
            }
            out.flush()?;
        }
        Ok(())
    }
}
