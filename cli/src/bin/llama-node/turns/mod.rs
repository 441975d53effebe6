//! `llama-node turns`: what the node would do at a user's labelled pauses and overlaps.

mod examples;
mod replay;
mod table;

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use llama_node::Plugin;
use serde_json::json;

use crate::error::{CliError, Result};
use crate::model::{GENERATION, Params};
use examples::Label;
use table::{Limits, Overlap, Pause};

#[derive(clap::Args)]
pub struct Turns {
    /// A GGUF file, or a hub reference such as hf:owner/repo:Q8_0
    model: String,
    /// JSON lines of `history`, `text`, and either `end` and `pause_ms`, or `backchannel`
    file: PathBuf,
    /// Print the result for each line as JSON, instead of the tables
    #[arg(long)]
    each: bool,
    #[command(flatten)]
    params: Params,
}

impl Turns {
    pub fn run(self, plugin: &Plugin) -> Result<()> {
        let mut examples = examples::read(&self.file)?;
        // Neighbours then share most of their cache.
        examples.sort_by_cached_key(|it| (json!(it.history).to_string(), it.text.clone()));
        let mut params = self
            .params
            .over(json!({"model_path": self.model, "max_tokens": 1}));
        if !params["turn_taking"].is_object() {
            params["turn_taking"] = json!({});
        }
        params["turn_taking"]["greeting"].take();
        let node = plugin.start(GENERATION, &params)?;
        let limits = Limits::of(&params["turn_taking"]);

        let (mut pauses, mut overlaps, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        for (index, example) in examples.iter().enumerate() {
            show_progress(&format!("{index} of {}", examples.len()));
            let line = example.line;
            let blame = |error| CliError::file(&self.file, format!("line {line}: {error}"));
            let result = match example.label {
                Label::Pause { resumes_after_ms } => {
                    let (probability, wait_ms) =
                        replay::pause(&node, example, limits.max).map_err(blame)?;
                    pauses.push(Pause {
                        resumes_after_ms,
                        wait_ms,
                    });
                    json!({"line": line, "probability": probability, "wait_ms": wait_ms})
                }
                Label::Overlap { is_back_channel } => {
                    let interrupts = replay::overlap(&node, example).map_err(blame)?;
                    overlaps.push(Overlap {
                        is_back_channel,
                        interrupts,
                    });
                    json!({"line": line, "interrupts": interrupts})
                }
            };
            lines.push((line, result));
        }
        show_progress("");

        let mut out = io::stdout().lock();
        if self.each {
            lines.sort_by_key(|(line, _)| *line);
            lines
                .iter()
                .try_for_each(|(_, result)| writeln!(out, "{result}"))?;
        } else {
            table::print_pauses(&mut out, &pauses, limits)?;
            table::print_overlaps(&mut out, &overlaps)?;
        }
        Ok(())
    }
}

fn show_progress(text: &str) {
    if io::stderr().is_terminal() {
        eprint!("\r{text}\x1b[K");
    }
}
